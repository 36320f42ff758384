import type { Context, Middleware } from 'koa';
import { errorPage, sendPage, type Problem } from './page.js';

interface Refusal extends Error {
  readonly status?: number;
  readonly code?: string;
}

const EXPIRED: Problem = { title: 'This link has expired', advice: 'Ask its sender for a new one.' };
const PROBLEMS: Partial<Record<number, Problem>> = {
  401: { title: 'Sign in first', advice: 'The files in the vault are private.' },
  403: {
    title: 'You cannot open this file',
    advice: 'It belongs to another account, or the link is incomplete.',
  },
  404: { title: 'File not found', advice: 'It may have been deleted, or the address may be wrong.' },
};

/** Gives the refusals that a visitor can meet as pages. Koa answers for the others. */
export const errorPages: Middleware = async (ctx, next) => {
  try {
    await next();
    if (ctx.status === 404 && !ctx.body) ctx.throw(404);
  } catch (error) {
    const { status = 500, code } = error as Refusal;
    const problem = code === 'LINK_EXPIRED' ? EXPIRED : PROBLEMS[status];
    if (!problem || ctx.headerSent) throw error;
    ctx.status = status;
    explain(ctx, problem);
  }
};

function explain(ctx: Context, problem: Problem): void {
  if (ctx.path.startsWith('/api/')) ctx.body = { error: problem.title };
  else sendPage(ctx, errorPage(problem));
}

/** Gives the API's refusals as JSON. */
export const jsonErrors: Middleware = async (ctx, next) => {
  try {
    await next();
  } catch (error) {
    const { status = 500, message } = error as Refusal;
    if (status >= 500) throw error;
    ctx.status = status;
    ctx.body = { error: status === 413 ? 'The file is larger than 100 MB' : message };
  }
};
