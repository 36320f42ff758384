import fc from 'fast-check';

/** Checks a property on the same inputs each run. `holds` returns false or throws where it does not. */
export async function forAll(t, arbitraries, holds, numRuns = 500) {
  const property = fc.asyncProperty(...arbitraries, async (...values) => holds(...values));
  await t.notThrowsAsync(fc.assert(property, { seed: 20260101, numRuns, includeErrorInReport: true }));
}

/** How many cases a model tries. It is quick by default, and `MODEL_RUNS` asks for more. */
export const modelRuns = (quick) => Number(process.env.MODEL_RUNS ?? quick);

/** Any string, with more than its share of the characters that mean something somewhere. */
export const anyText = fc.string({
  unit: fc.oneof(
    fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
    fc.constantFrom(...'abc.%41 "\'\\/;,=?&#+*{}$\r\n\t\0é報😀', '\ud800', '%2F', '..'),
  ),
  maxLength: 40,
});
