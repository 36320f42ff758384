/** Whether a status sends the client on to the `Location`. */
export function isRedirect(status: number | undefined): boolean {
  return [301, 302, 303, 307, 308].includes(status ?? 0);
}
