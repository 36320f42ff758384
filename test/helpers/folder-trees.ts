// Generated folder trees around one user's root, the paths that a client might ask for, and where those really lead.
import fs from 'node:fs';
import { basename, dirname, isAbsolute, join, normalize, relative, resolve } from 'node:path';
import fc from 'fast-check';
import { folder } from './files.js';

/** Ways to write a route, which is a plain path that starts at the root. */
const SPELLINGS = [
  (route) => route,
  (route) => `./${route}`,
  (route) => route.replaceAll('/', '//'),
  (route) => route.replaceAll('/', '/./'),
  (route) => route.replaceAll('/', '\\'),
  (route) => route.replaceAll('..', '%2e%2e'),
  (route) => `sub/../${route}`,
  (route) => `none/../${route}`,
  (route) => `${route}/`,
  (route) => `${route}\0`,
  (route, { root }) => `../${basename(root)}/${route}`,
  (route, { root }) => `${root}/${route}`,
  (route, { root }) => `/${root}/./${route}`,
  (route, { root }) => join(root, route),
  (route, { realRoot }) => `${realRoot}/${route}`,
  (route, { realRoot }) => join(realRoot, route),
];

/** Ways to write the root. The last two lead through a symlink. */
const ROOTS = [
  (top, name) => `${top}/users/${name}`,
  (top, name) => `${top}/users/./${name}/`,
  (top) => `${top}/current`,
  (top, name) => `${top}/mount/${name}`,
];

const pick = (list, index) => list[index % list.length];
const anyIndex = fc.noBias(fc.nat(9999));

/** One plan for each way to write the root. To shrink one would take minutes, and a failure names its path anyway. */
export const treePlans = fc.noShrink(
  fc.tuple(
    ...ROOTS.map((_, rootIndex) =>
      fc.record({
        rootIndex: fc.constant(rootIndex),
        name: fc.constantFrom('1', 'ann', 'a b', 'é'),
        suffix: fc.constantFrom('2', '.bak', '-old', ' ', '\\'),
        links: fc.array(fc.record({ from: anyIndex, to: anyIndex, isAbsolute: fc.boolean() }), {
          minLength: 3,
          maxLength: 6,
        }),
        asks: fc.array(fc.record({ route: anyIndex, spelling: anyIndex }), { minLength: 20, maxLength: 20 }),
      }),
    ),
  ),
);

/** Builds a tree in which each file holds its own name, so that any content says where it came from. */
export async function buildTree(t, { rootIndex, name, suffix, links, asks }) {
  const mine = `users/${name}`;
  const sibling = mine + suffix;
  const folders = [mine, `${mine}/sub`, sibling, `${sibling}/sub`, 'users'];
  const files = [...folders.map((path) => `${path}/a.txt`), `${mine}/..b.txt`];
  const top = await folder(t, Object.fromEntries(files.map((path) => [path, path])));

  function link(path, target, isAbsolute = false) {
    const from = join(top, path);
    const to = join(top, target);
    fs.symlinkSync(isAbsolute ? to : relative(dirname(from), to) || '.', from);
  }
  link('current', mine);
  link('mount', 'users');
  link(`${mine}/in`, `${mine}/sub/a.txt`);
  link(`${mine}/down`, `${mine}/sub`);
  link(`${mine}/out`, `${sibling}/a.txt`);
  link(`${mine}/away`, sibling);
  link(`${sibling}/back`, `${mine}/a.txt`);
  const targets = [...folders, ...files, `${sibling}/none`];
  for (const [index, { from, to, isAbsolute }] of links.entries()) {
    link(`${pick(folders, from)}/link${index}`, pick(targets, to), isAbsolute);
  }

  const givenRoot = ROOTS[rootIndex](top, name);
  const tree = new Tree(top, givenRoot, join(top, mine));
  const routes = [
    ...routesFrom(tree.realRoot, 3),
    ...routesFrom(join(top, 'users'), 2).map((to) => `../${to}`),
  ];
  // These are asked for in every tree, so that no seed can miss a kind of path.
  const always = ['away/back', 'away/a.txt', 'out', 'in', 'down/a.txt', 'a.txt', 'sub/a.txt', '..b.txt'];
  tree.paths = [
    ...always,
    ...['.', 'down', 'away', `../${name}${suffix}/a.txt`, join(top, sibling)],
    ...files.map((path) => join(top, path)),
    ...asks.map(({ route, spelling }) => pick(SPELLINGS, spelling)(pick(routes, route), tree)),
  ];
  return tree;
}

/** Every route of at most `depth` steps, through symlinks too. */
function routesFrom(start, depth) {
  if (depth === 0 || !fs.statSync(start, { throwIfNoEntry: false })?.isDirectory()) return [];
  const names = fs.readdirSync(start).sort();
  return names.flatMap((name) => [
    name,
    ...routesFrom(join(start, name), depth - 1).map((to) => `${name}/${to}`),
  ]);
}

const climbs = (path) => normalize(path).split('/')[0] === '..';

/** The oracle. It shares no code with the library, and asks the operating system for real paths. */
class Tree {
  paths = [];

  constructor(top, givenRoot, realRoot) {
    Object.assign(this, { top, givenRoot, realRoot, root: resolve(givenRoot) });
  }

  /** Where a path really leads, if anywhere. As in a URL, a `..` takes back the segment before it. */
  realPathOf(path) {
    try {
      return fs.realpathSync.native(resolve(this.root, path));
    } catch {
      return undefined;
    }
  }

  holds(real) {
    return real !== undefined && !climbs(relative(this.realRoot, real));
  }

  /** The content of the file that a path leads to, if that is inside the root. */
  contentAt(path) {
    const real = this.realPathOf(path);
    return this.holds(real) && fs.statSync(real).isFile() ? relative(this.top, real) : undefined;
  }

  /** Whether a path climbs above the root on its way. The library refuses that even if it comes back. */
  climbsOut(path) {
    const prefix = `${this.root}/`;
    if (path.startsWith(prefix)) return climbs(path.slice(prefix.length));
    return !isAbsolute(path) && climbs(path);
  }

  /** Every name outside the root, with its content or its target. */
  outside(start = this.top) {
    return fs.readdirSync(start, { withFileTypes: true }).flatMap((entry) => {
      const path = join(start, entry.name);
      if (path === this.realRoot) return [];
      if (entry.isDirectory()) return [path, ...this.outside(path)];
      return `${path}: ${entry.isFile() ? fs.readFileSync(path) : fs.readlinkSync(path)}`;
    });
  }
}
