/*
 * For `node --import`. When a draft is about to be renamed to a path that ends with SIGNAL_AT, the
 * process sends itself SIGNAL, and the rename never happens.
 */
import { promises } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

const { SIGNAL, SIGNAL_AT } = process.env;
const { rename } = promises;

promises.rename = async (from, to) => {
  if (!to.endsWith(SIGNAL_AT)) return rename(from, to);
  process.kill(process.pid, SIGNAL);
  await sleep(60_000);
  throw new Error(`${SIGNAL} did not end the process.`);
};
syncBuiltinESMExports();
