/** Whether a browser that shows this type may run script from it: HTML, SVG, other XML, and their containers. */
export function canRunScript(type: string): boolean {
  return /[/+](?:html|xml|xsl)\b|\bmultipart\/|\bmessage\/rfc822/i.test(type);
}

/** Adds `sandbox` to a Content-Security-Policy. It stays one header, since nginx 1.22.1 restores only the first. */
export function withSandbox(policy: string | undefined): string {
  const base = policy?.replace(/[;\s]+$/, '');
  if (!base) return 'sandbox';
  // A repeated directive is ignored. After a comma it begins a second policy, and browsers enforce both.
  return /(?:^|[;,])\s*sandbox\b/i.test(base) ? `${base}, sandbox` : `${base}; sandbox`;
}
