import { parseArgs } from 'node:util';
import { config, type Server } from './config/config.js';
import { doctor, type Diagnosis } from './doctor/doctor.js';

/** The result of a command. The status is 0 for success, 1 if the doctor found faults, and 2 for wrong usage. */
export interface Exit {
  readonly status: 0 | 1 | 2;
  readonly stdout?: string;
  readonly stderr?: string;
}

const CONFIG_HELP = `Usage: koa-downloadview config <nginx|apache|lighttpd|caddy> [flags]

Prints the configuration with which a reverse proxy sends the app's files
(X-Accel-Redirect or X-Sendfile). Paste it into your own.

  --media-root DIR        the folder of files, as the server sees it
  --media-url PATH        its internal location, such as /protected (nginx, Caddy)
  --upstream ADDRESS      where the app listens: HOST:PORT, unix:/path, or an nginx upstream
  --remote-origin URL     an origin that nginx may fetch from; may be repeated
  --remote-location PATH  the internal location for that (default: /_remote)
  --resolver IP           nginx's DNS server for that (default: this machine's)
  --standalone            print a whole config that runs in the foreground, with:
  --listen HOST:PORT      where the server listens
  --run-dir DIR           an existing folder for its own files
`;

const DOCTOR_HELP = `Usage: koa-downloadview doctor URL [flags]

Fetches the first bytes of a live download, and says what is wrong and how to fix it.
Exits with 0 if it is healthy, 1 for faults and 2 for wrong usage.

  --header 'Name: value'  credentials, such as a Cookie; may be repeated
  --internal-url URL      the same file in the internal location, to check that it is not public
  --timeout SECONDS       for each request (default: 10)
  --json                  print the result as JSON
`;

const HELP = { help: { type: 'boolean', short: 'h' } } as const;
const TEXT = { type: 'string' } as const;

/** The flag behind each option that an error may name. */
const FLAGS: Readonly<Record<string, string>> = {
  mediaRoot: '--media-root',
  mediaUrl: '--media-url',
  upstream: '--upstream',
  remoteOrigins: '--remote-origin',
  remoteLocation: '--remote-location',
  resolver: '--resolver',
  standalone: '--standalone',
  listen: '--listen',
  runDir: '--run-dir',
  internalUrl: '--internal-url',
};

export async function run([command, ...args]: string[]): Promise<Exit> {
  const help = `${CONFIG_HELP}\n${DOCTOR_HELP}`;
  if (command === '--help' || command === '-h' || command === 'help') return { status: 0, stdout: help };
  if (command !== 'config' && command !== 'doctor') {
    const problem = command === undefined ? 'A command is missing' : `Unknown command "${command}"`;
    return { status: 2, stderr: `${problem}.\n\n${help}` };
  }
  try {
    return command === 'config' ? runConfig(args) : await runDoctor(args);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    const message = error.message
      .replace(`${command}: `, '')
      .replace(/"(\w+)"/g, (text, name: string) => FLAGS[name] ?? text);
    return { status: 2, stderr: `${message}\nSee: koa-downloadview ${command} --help\n` };
  }
}

function runConfig(args: string[]): Exit {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      ...HELP,
      'media-root': TEXT,
      'media-url': TEXT,
      upstream: TEXT,
      'remote-origin': { ...TEXT, multiple: true },
      'remote-location': TEXT,
      resolver: TEXT,
      standalone: { type: 'boolean' },
      listen: TEXT,
      'run-dir': TEXT,
    },
  });
  if (values.help) return { status: 0, stdout: CONFIG_HELP };
  // The two casts are safe, because `config` checks the server and the upstream itself.
  const stdout = config(only(positionals, 'server: nginx, apache, lighttpd or caddy') as Server, {
    upstream: values.upstream as string,
    mediaRoot: values['media-root'],
    mediaUrl: values['media-url'],
    remoteOrigins: values['remote-origin'],
    remoteLocation: values['remote-location'],
    resolver: values.resolver,
    standalone: values.standalone,
    listen: values.listen,
    runDir: values['run-dir'],
  });
  return { status: 0, stdout };
}

async function runDoctor(args: string[]): Promise<Exit> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      ...HELP,
      header: { ...TEXT, multiple: true },
      'internal-url': TEXT,
      timeout: TEXT,
      json: { type: 'boolean' },
    },
  });
  if (values.help) return { status: 0, stdout: DOCTOR_HELP };
  const seconds = Number(values.timeout ?? 10);
  if (!(seconds > 0 && seconds <= 3600)) {
    throw new TypeError('--timeout must be a number of seconds, up to 3600');
  }
  const diagnosis = await doctor(only(positionals, 'URL'), {
    headers: parseHeaderFlags(values.header ?? []),
    internalUrl: values['internal-url'],
    timeoutMs: Math.ceil(seconds * 1000),
  });
  return {
    status: diagnosis.ok ? 0 : 1,
    stdout: values.json ? `${JSON.stringify(diagnosis, null, 2)}\n` : report(diagnosis),
  };
}

function only([first, ...rest]: string[], what: string): string {
  if (first === undefined || rest.length > 0) throw new TypeError(`Give one ${what}`);
  return first;
}

function parseHeaderFlags(lines: string[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const line of lines) {
    const [, name, value = ''] = /^([\w-]+):[ \t]*([\t\x20-\x7e]*)$/.exec(line) ?? [];
    if (!name) throw new TypeError("--header must be 'Name: value', in ASCII");
    const key = name.toLowerCase();
    const before = headers.get(key);
    const separator = key === 'cookie' ? '; ' : ', ';
    headers.set(key, before === undefined ? value : before + separator + value);
  }
  return Object.fromEntries(headers);
}

function report({ ok, faults, notes }: Diagnosis): string {
  return [
    ...(ok ? ['The download is healthy.\n'] : []),
    ...faults.map(({ code, problem, mend }) => `Fault (${code}): ${problem}\n  Fix: ${mend}\n`),
    ...notes.map((note) => `Note: ${note}\n`),
  ].join('');
}
