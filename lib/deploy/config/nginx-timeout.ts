// By default, nginx gives up on a slow client after 60 seconds, long before the app would.
import { DEFAULT_IDLE_TIMEOUT_MS } from '../../response/options.js';

/** It stands in each location that sends a file, because the user's server block may have one of its own. */
export const SEND_TIMEOUT = `send_timeout ${DEFAULT_IDLE_TIMEOUT_MS / 1000}s; # The app's idleTimeoutMs`;
