// Two accounts without passwords. A real app has its own login here.
import type { Middleware } from 'koa';

export const ACCOUNTS = ['demo-a', 'demo-b'];

export interface State {
  /** Empty if nobody is signed in. */
  account: string;
  /** The owner of the requested document. It is kept here, as the document may be deleted during its download. */
  owner?: string | undefined;
}

export const identify: Middleware<State> = (ctx, next) => {
  ctx.state.account = ctx.cookies.get('account', { signed: true }) ?? '';
  return next();
};

export const requireLogin: Middleware<State> = (ctx, next) => {
  if (!ctx.state.account) ctx.throw(401, 'Sign in first');
  return next();
};

/** Signs in as `?account=`, or out without one. */
export const signIn: Middleware<State> = (ctx) => {
  const account = ACCOUNTS.find((name) => name === ctx.query.account);
  if (ctx.query.account && !account) ctx.throw(400, `The accounts are ${ACCOUNTS.join(' and ')}`);
  ctx.cookies.set('account', account ?? null, { signed: true, sameSite: 'lax' });
  ctx.status = 303;
  ctx.redirect('/');
};
