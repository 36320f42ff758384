import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** The files of a self-signed certificate for 127.0.0.1. The first call makes them in `root`. */
export function certificateIn(root: string): { key: string; cert: string } {
  const key = join(root, 'key.pem');
  const cert = join(root, 'cert.pem');
  if (!existsSync(cert)) {
    const request = ['req', '-x509', '-nodes', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];
    const names = ['-subj', '/CN=bench', '-addext', 'subjectAltName=IP:127.0.0.1'];
    execFileSync('openssl', [...request, ...names, '-keyout', key, '-out', cert], { stdio: 'pipe' });
  }
  return { key, cert };
}
