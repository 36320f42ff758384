import { statusOf } from './s3-error.js';

type Handler<Args, Result> = (args: Args) => Promise<Result>;

interface WithMiddleware {
  readonly middlewareStack: {
    add(
      middleware: <Args, Result>(next: Handler<Args, Result>) => Handler<Args, Result>,
      options: { step: 'finalizeRequest'; priority: 'low' },
    ): void;
  };
}

/** Counts the SDK's attempts at a request that failed, and yet may have taken effect. */
export class LostReplies {
  count = 0;

  watch<Command extends WithMiddleware>(command: Command): Command {
    // The SDK retries in the same step with high priority, so this sees each attempt.
    command.middlewareStack.add(
      (next) => (args) =>
        next(args).catch((error: unknown) => {
          if (mayHaveTakenEffect(error)) this.count++;
          throw error;
        }),
      { step: 'finalizeRequest', priority: 'low' },
    );
    return command;
  }
}

// 501 and 503 (SlowDown) are refusals. Any other failure of a server, a gateway or the network leaves it open.
function mayHaveTakenEffect(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  const isRefused = (status >= 300 && status < 500) || status === 501 || status === 503;
  return !isRefused;
}
