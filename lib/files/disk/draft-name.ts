const DRAFT = /^\.upload-[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;

/** Whether a storage gives this name to a file that it is still writing. */
export function isDraftName(name: string): boolean {
  return DRAFT.test(name);
}
