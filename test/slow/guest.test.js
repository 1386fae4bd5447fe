/* The commands on a machine that is not theirs alone: other users, mounts, full disks and signals. */
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { INTERND, ServerProcess } from '#dist/load/server-process.js';
import { apiAt, coded } from '../helpers/api.js';
import {
  checkpointWorth,
  filesUnder,
  holdersOfSecret,
  MIB,
  noise,
  openAt,
  SECRET,
  spyOnFiles,
  withStore,
} from '../helpers/files.js';
import { cli, eventually, run, tempDirectory } from '../helpers/server.js';

const isRoot = process.getuid() === 0;
const SERVICE = { uid: 65534, gid: 65534 };

/** Permissions do not bind root, so it runs a command as another user, who must be able to read the build. */
const BOUND = isRoot ? SERVICE : {};
const canBeBound = spawnSync(process.execPath, [INTERND, '--version'], BOUND).status === 0;
const canMount =
  isRoot && spawnSync('unshare', ['-m', 'mount', '-t', 'tmpfs', 'tmpfs', '/mnt']).status === 0;

async function succeed(args, options) {
  const { status, stdout, stderr } = await cli(args, options);
  expect([status, stderr], args.join(' ')).toEqual([0, '']);
  return stdout;
}

async function filled(strings = [SECRET, 'b'], directory = tempDirectory()) {
  await withStore(directory, (store) => store.intern(strings));
  return directory;
}

function mounted(size) {
  const directory = tempDirectory();
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs', directory]);
  onTestFinished(() => void execFileSync('umount', ['-l', directory]));
  return directory;
}

function damage(path) {
  const bytes = readFileSync(path);
  bytes[bytes.indexOf(SECRET) - 2] ^= 1;
  writeFileSync(path, bytes);
}

function ownerOf(...path) {
  const { uid, gid, mode } = statSync(join(...path));
  return { uid, gid, mode: mode & 0o777 };
}

describe.runIf(isRoot)('after root has worked on the store of a service', () => {
  const PRIVATE = { ...SERVICE, mode: 0o600 };
  const SHARED = { ...SERVICE, mode: 0o640 };

  test.each([
    ['that the service owns', SERVICE.uid],
    ["of root's, with the service's group", 0],
  ])('in a directory %s, every file is still its own', async (_, uid) => {
    const directory = await filled();
    const log = join(directory, 'default.ilog');
    chownSync(directory, uid, SERVICE.gid);
    chownSync(log, SERVICE.uid, SERVICE.gid);
    chmodSync(log, SHARED.mode);
    damage(log);
    await succeed(['repair', '--data-dir', directory]);
    expect([ownerOf(log), ownerOf(`${log}.damaged`)]).toEqual([SHARED, PRIVATE]);
    await withStore(directory, async (store) => {
      await store.intern(checkpointWorth());
      await store.delete(SECRET);
      await store.compact();
      await store.namespace('new', { create: true });
    });
    const owners = ['default.ilog', 'default.checkpoint', 'new.ilog'].map((name) =>
      ownerOf(directory, name),
    );
    expect(owners).toEqual([SHARED, PRIVATE, PRIVATE]);
    await withStore(directory, (store) => store.drop());
    expect(ownerOf(log)).toEqual(SHARED);
  });

  test("a restore and a backup under the service's directory are its own", async () => {
    const [source, home] = [await filled(), tempDirectory()];
    chownSync(home, SERVICE.uid, SERVICE.gid);
    await succeed(['restore', source, '--complete', '--data-dir', join(home, 'new/data')]);
    await succeed(['backup', join(home, 'backup'), '--data-dir', source]);
    for (const made of ['new/data', 'backup'])
      expect([ownerOf(home, made), ownerOf(home, made, 'default.ilog')]).toEqual([
        { ...SERVICE, mode: 0o700 },
        PRIVATE,
      ]);
  });
});

describe.runIf(canBeBound)('with few permissions', () => {
  function readOnly(directory) {
    for (const name of filesUnder(directory)) chmodSync(join(directory, name), 0o444);
    chmodSync(directory, 0o555);
    onTestFinished(() => chmodSync(directory, 0o700));
    return directory;
  }

  test("backup and restore fill empty directories whose parent can't be written", async () => {
    const [source, parent] = [readOnly(await filled()), tempDirectory()];
    const [backup, data, link] = ['backup', 'data', 'link'].map((name) => join(parent, name));
    for (const each of [backup, data]) {
      mkdirSync(each);
      chmodSync(each, 0o777);
    }
    symlinkSync(data, link);
    readOnly(parent);
    await succeed(['backup', backup, '--data-dir', source], BOUND);
    await succeed(['restore', backup, '--complete', '--data-dir', link], BOUND);
    expect(holdersOfSecret(data)).toEqual(['default.ilog']);
    const { stderr } = await cli(['backup', join(parent, 'new'), '--data-dir', source], BOUND);
    expect(stderr).toMatch(/No backup was made at .*new \(EACCES/);
  });

  test('the reading commands work on a read-only directory, all at once', async () => {
    const directory = readOnly(await filled(checkpointWorth()));
    const cases = [
      [['lookup'], `${SECRET}\n`, '0\n'],
      [['resolve'], '0\n', `${SECRET}\n`],
      [['search', 'secret'], '', SECRET],
      [['export'], '', SECRET],
      [
        ['encode', '--known-only', '--format', 'csv', '--columns', 'who'],
        `who\n${SECRET}\n`,
        'who\n0\n',
      ],
      [['decode', '--format', 'csv', '--columns', 'who'], 'who\n0\n', `who\n${SECRET}\n`],
      [['namespaces', 'list'], '', 'default'],
      [['verify'], '', 'default: ok'],
    ];
    await Promise.all(
      cases.map(async ([args, input, output]) =>
        expect(await succeed([...args, '--data-dir', directory], { input, ...BOUND })).toContain(
          output,
        ),
      ),
    );
  });
});

test('one reading command feeds another, and none makes a store or a namespace', async () => {
  const directory = await filled();
  const internd = (command) =>
    `"${process.execPath}" "${INTERND}" ${command} --data-dir "${directory}"`;
  const piped = await run('sh', ['-c', `${internd('lookup')} | ${internd('resolve')}`], {
    input: 'b\n',
  });
  expect([piped.stdout, piped.stderr]).toEqual(['b\n', '']);

  const typo = ['--data-dir', join(directory, 'typo')];
  const { stderr } = await cli(
    ['encode', '--known-only', '--format', 'csv', '--columns', 'a', ...typo],
    { input: 'a\nb\n' },
  );
  expect(stderr).toContain('holds no internd store');
  renameSync(join(directory, 'default.ilog'), join(directory, 'only.ilog'));
  expect(await succeed(['namespaces', 'list', '--data-dir', directory])).toContain('only');
  expect(readdirSync(directory)).toEqual(['only.ilog']);
});

describe.runIf(canMount)('on a small file system', () => {
  function fillUp(directory) {
    expect(() => writeFileSync(join(directory, 'filler'), Buffer.alloc(8 * MIB))).toThrow('ENOSPC');
  }

  test('backup and restore fill a mount point', async () => {
    const [source, backup, data] = [await filled(), mounted('1m'), mounted('1m')];
    for (const each of [backup, data]) mkdirSync(join(each, 'lost+found'));
    await succeed(['backup', backup, '--data-dir', source]);
    await succeed(['restore', backup, '--complete', '--data-dir', data]);
    expect(await (await openAt(data)).lookup('b')).toBe(1);
  });

  test('a backup, a restore and a repair that do not fit leave nothing', async () => {
    const strings = [SECRET, ...noise(0.4 * MIB)];
    const [source, small, directory] = [await filled(strings), mounted('256k'), mounted('1m')];
    for (const args of [
      ['backup', small, '--data-dir', source],
      ['restore', source, '--complete', '--data-dir', small],
    ])
      expect([(await cli(args)).stderr, readdirSync(small)]).toEqual([
        expect.stringContaining('ENOSPC'),
        [],
      ]);
    await filled([SECRET], directory).then(() => filled(strings, directory));
    damage(join(directory, 'default.ilog'));
    expect((await cli(['repair', '--data-dir', directory])).stderr).toContain('ENOSPC');
    expect(readdirSync(directory)).toEqual(['default.ilog']);
  });

  test('a store on a full disk can be backed up, and dropping default makes room', async () => {
    const directory = await filled([SECRET, ...noise(0.5 * MIB)], mounted('1m'));
    fillUp(directory);
    await succeed(['backup', join(tempDirectory(), 'backup'), '--data-dir', directory]);
    await succeed(['namespaces', 'drop', 'default', '--data-dir', directory]);
    expect(holdersOfSecret(directory)).toEqual([]);
    expect(await (await openAt(directory)).intern('new')).toBe(0);
  });

  test('an open store that has filled its disk writes again after a drop', async () => {
    const directory = mounted('1m');
    const store = await openAt(directory);
    const other = await store.namespace('other', { create: true });
    await store.intern(noise(0.5 * MIB));
    fillUp(directory);
    const batch = noise(0.1 * MIB);
    await expect(other.intern(batch)).rejects.toEqual(coded('STORAGE_UNAVAILABLE'));
    await store.drop();
    await eventually(async () => expect((await other.intern(batch))[0]).toBe(0));
  });

  test('where a batch does not fit, a delete and a compaction still make room for it', async () => {
    const [old, batch] = [noise(0.8 * MIB), noise(0.3 * MIB)];
    const store = await openAt(await filled(old, mounted('1m')), { autoCompact: false });
    await expect(store.intern(batch)).rejects.toEqual(coded('STORAGE_UNAVAILABLE'));
    // The store looks for room five times a second, and must not take what is left to find out.
    const { spy: writes } = await spyOnFiles('writev');
    await sleep(500);
    expect(writes).not.toHaveBeenCalled();
    await store.delete(old);
    await store.compact();
    await eventually(async () => expect((await store.intern(batch))[0]).toBe(old.length));
  });
});

describe('a signal leaves no copy of the strings', () => {
  const HOOK = join(import.meta.dirname, '../helpers/signal-at-rename.js');
  const signalled = (SIGNAL, SIGNAL_AT) => ({
    env: { ...process.env, SIGNAL, SIGNAL_AT, NODE_OPTIONS: `--import "${HOOK}"` },
  });

  async function interrupt(signal, at, args, input) {
    const { status, stderr } = await cli(args, { ...signalled(signal, at), input });
    expect([status, stderr]).toEqual([
      signal === 'SIGKILL' ? null : 128 + constants.signals[signal],
      '',
    ]);
  }

  async function twoNamespaces() {
    const directory = await filled();
    await withStore(directory, (store) => store.namespace('last', { create: true }));
    return directory;
  }

  test('in a backup or a restore, which can then be run again', async () => {
    const [source, target] = [await twoNamespaces(), tempDirectory()];
    const backup = ['backup', target, '--data-dir', source];
    await interrupt('SIGINT', 'new', ['backup', join(target, 'new'), '--data-dir', source]);
    await interrupt('SIGHUP', 'last.ilog', backup);
    await interrupt('SIGTERM', 'last.ilog', [
      'restore',
      source,
      '--complete',
      '--data-dir',
      target,
    ]);
    expect(readdirSync(target)).toEqual([]);

    await interrupt('SIGKILL', 'last.ilog', backup);
    await expect(openAt(target)).rejects.toThrow('cut short');
    await succeed(backup);
    expect(readdirSync(target).sort()).toEqual(['default.ilog', 'last.ilog']);
  });

  test('in a checkpoint, a compaction or a repair', async () => {
    const directory = await filled();
    const at = ['--data-dir', directory];
    await interrupt('SIGINT', '.checkpoint', ['intern', ...at], checkpointWorth().join('\n'));
    await succeed(['delete', ...at], { input: 'b' });
    rmSync(join(directory, 'default.checkpoint'));
    await interrupt('SIGTERM', '.ilog', ['namespaces', 'compact', 'default', ...at]);
    expect(readdirSync(directory)).toEqual(['default.ilog']);
    damage(join(directory, 'default.ilog'));
    await interrupt('SIGINT', '.damaged', ['repair', ...at]);
    expect(readdirSync(directory)).toEqual(['default.ilog']);
  });

  test("in a server's compaction", async () => {
    const directory = await filled();
    const args = [INTERND, 'serve', '--port', '0', '--workers', '1', '--data-dir', directory];
    const server = new ServerProcess(
      process.execPath,
      args,
      /"url":/,
      signalled('SIGUSR2', '.ilog'),
    );
    const api = apiAt(JSON.parse(await server.ready).url);
    await api.delete({ string: 'b' });
    await expect(api.compact()).rejects.toThrow('fetch failed');
    await server.exited;
    expect(readdirSync(directory)).toEqual(['default.ilog']);
  });
});

describe('in a working directory that has been removed', () => {
  const inRemoved = (...args) => [
    '-c',
    'cd "$1" && rmdir "$1" && shift && exec "$@"',
    'sh',
    tempDirectory(),
    process.execPath,
    ...args,
  ];

  test('a server starts, unless one of its paths depends on that directory', async () => {
    const serve = [INTERND, 'serve', '--port', '0', '--workers', '1'];
    const server = new ServerProcess(
      'sh',
      inRemoved(...serve, '--data-dir', tempDirectory()),
      /"url":/,
    );
    onTestFinished(() => server.stop());
    expect(await apiAt(JSON.parse(await server.ready).url).intern(noise(MIB))).toContain(1000);
    const { status, stderr } = await run('sh', inRemoved(...serve));
    expect([status, stderr]).toEqual([1, expect.stringContaining('./internd-data leads nowhere')]);
  });

  test('a library goes on without its threads', async () => {
    const script = join(tempDirectory(), 'program.mjs');
    writeFileSync(
      script,
      `import { open } from '${pathToFileURL(join(INTERND, '../../src/index.js'))}';
      const store = await open({ storage: { kind: 'file', directory: process.argv[2] } });
      for (let round = 0; round < 8; round++) {
        await store.intern(Array.from({ length: 4000 }, (_, at) => \`\${round} \${at} \`.padEnd(1000)));
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
      console.log(await store.intern('last'));
      await store.close();`,
    );
    const { stdout, stderr } = await run('sh', inRemoved(script, tempDirectory()));
    expect([stdout, stderr]).toEqual(['32000\n', '']);
  });
});

test('restore says how to protect a namespace that the backup lacks, and that works', async () => {
  const at = ['--data-dir', tempDirectory()];
  expect(await succeed(['restore', await filled(), '--skip', '50', ...at])).toMatch(
    /created after the backup.*namespaces create NAME.*namespaces skip NAME 50/,
  );
  await succeed(['namespaces', 'create', 'later', ...at]);
  await succeed(['namespaces', 'skip', 'later', '50', ...at]);
  expect(await (await openAt(at[1], { namespace: 'later' })).intern('a')).toBe(50);
});
