/*
 * Mends `npm install --global <git URL>`. To build the package, npm runs itself in a temporary clone,
 * still in global mode, and so links that clone into the very place where it is about to unpack. This
 * puts an empty directory back there.
 *
 * The dependencies must not be unpacked into that place meanwhile. npm unpacks a package that bundles
 * any before it starts on the rest, which is the only reason why package.json bundles a small one.
 */
import { lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join, sep } from 'node:path';

const { npm_config_global_prefix: prefix, _PACOTE_NO_PREPARE_: isInnerNpm } = process.env;
const clone = realpathSync(join(import.meta.dirname, '..'));

if (prefix && !isInnerNpm && clone.includes(`${sep}tmp${sep}git-clone`)) {
  const place = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', 'internd');
  const isLink = lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink();
  if (isLink && realpathSync(place) === clone) {
    unlinkSync(place);
    mkdirSync(place);
  }
}
