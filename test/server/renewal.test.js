import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseTls } from '#dist/src/server/certificates.js';
import { WatchedFiles } from '#dist/src/server/watched-files.js';
import { eventually, spawnServer, tempDirectory } from '../helpers/server.js';

const DAY_MS = 86_400_000;

/** Makes certificates that are valid between two days, counted from today. With no issuer, one is a root. */
function certificateMaker() {
  const cwd = tempDirectory();
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd, stdio: 'pipe' });
  const date = (days) =>
    new Date(Date.now() + days * DAY_MS).toISOString().replace(/[-:T]|\.\d+/g, '');
  return (
    name,
    { issuer, days: [from, to] = [-1, 9], extension = 'basicConstraints=CA:TRUE' } = {},
  ) => {
    writeFileSync(join(cwd, 'index'), '');
    writeFileSync(
      join(cwd, 'conf'),
      `[ca]\ndefault_ca=it\n[it]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=sha256
       policy=names\nx509_extensions=more\n[names]\ncommonName=supplied\n[more]\n${extension}\n`,
    );
    openssl(
      `req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out csr`,
    );
    const signer = issuer
      ? `-cert ${issuer}.crt -keyfile ${issuer}.key`
      : `-selfsign -keyfile ${name}.key`;
    openssl(
      `ca -batch -notext -config conf ${signer} -startdate ${date(from)} -enddate ${date(to)} -in csr -out ${name}.crt`,
    );
    const [cert, key] = ['crt', 'key'].map((kind) => readFileSync(join(cwd, `${name}.${kind}`)));
    return { cert, key };
  };
}

const filesOf = ([own, ...chain], ...authorities) => [
  Buffer.concat([own, ...chain].map(({ cert }) => cert)),
  own.key,
  ...(authorities.length > 0 ? [Buffer.concat(authorities.map(({ cert }) => cert))] : []),
];

test('files with which no client could connect are refused', () => {
  const make = certificateMaker();
  const root = make('root');
  const middle = make('middle', { issuer: 'root' });
  const leaf = make('leaf', { issuer: 'middle' });
  const late = make('late', { days: [1, 9] });
  const old = make('old', { days: [-9, -1] });
  const previous = parseTls(filesOf([leaf, middle], old, root));
  parseTls(filesOf([make('direct', { issuer: 'root' })]), previous);

  for (const [files, problem] of [
    [filesOf([late]), 'certificate is not valid until'],
    [filesOf([old]), 'certificate expired'],
    [filesOf([make('a', { issuer: 'old' }), old]), 'issuer expired'],
    [filesOf([make('b', { issuer: 'late' }), late]), 'issuer is not valid until'],
    [filesOf([make('c', { extension: 'extendedKeyUsage=clientAuth' })]), 'not for a server'],
    [filesOf([leaf]), 'not followed by that of its issuer'],
    [filesOf([make('d', { issuer: 'late' }), middle]), 'not followed by that of its issuer'],
    [filesOf([leaf, middle], old), 'authority expired'],
    [filesOf([leaf, middle], late), 'authority is not valid until'],
    [filesOf([leaf, middle], middle), 'no root certificate'],
  ])
    expect(() => parseTls(files, previous)).toThrow(problem);
});

test('a certificate that is not valid yet is taken up once it is, with one line about the wait', async () => {
  const make = certificateMaker();
  const directory = tempDirectory();
  const paths = ['crt', 'key'].map((name) => join(directory, name));
  const put = (own) => filesOf([own]).forEach((bytes, index) => writeFileSync(paths[index], bytes));
  const logger = { info: vi.fn(), error: vi.fn() };
  const next = make('next', { days: [1, 9] });
  put(make('first'));
  const files = await WatchedFiles.open('certificate', paths, parseTls, logger);
  files.close();
  const nameAfterPoll = () =>
    files.reload(false).then(() => new X509Certificate(files.value.cert).subject);

  put(next);
  expect([await nameAfterPoll(), await nameAfterPoll()]).toEqual(['CN=first', 'CN=first']);
  expect(logger.error).toHaveBeenCalledTimes(1);
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 2 * DAY_MS);
  onTestFinished(() => clock.mockRestore());
  expect(await nameAfterPoll()).toBe('CN=next');
});

test('SIGHUP with nothing to reload is logged, and the server goes on', async () => {
  const api = await spawnServer('--ephemeral', '--workers', '1');
  process.kill(api.process.pid, 'SIGHUP');
  await eventually(() => expect(api.process.output).toContain('SIGHUP reloads'), 10_000);
  expect(await api.intern(['a'])).toEqual([0]);
  expect(await api.process.stop()).toBe(0);
});
