/* libpq's sslmode and its files, as the ways to try one host. */
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../../wire/errors.js';
import type { Name, Parameters } from './url.js';

const MODES = [
  'disable',
  'allow',
  'prefer',
  'require',
  'verify-ca',
  'verify-full',
  'no-verify',
] as const;
const PROTOCOLS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;

type Mode = (typeof MODES)[number];

/** `pg`'s own `ssl`, with the meanings that it gives. */
const PG_MODES = {
  true: 'verify-full',
  1: 'verify-full',
  'no-verify': 'no-verify',
  false: 'disable',
  0: 'disable',
} as const;

export interface Tls {
  /** In order. False is plain text. */
  readonly attempts: readonly (ConnectionOptions | false)[];
  readonly checksName: boolean;
  readonly isDirect: boolean;
}

function modeOf(parameters: Parameters): Mode {
  const mode = parameters.choice('sslmode', MODES);
  const pgMode = parameters.choice('ssl', ['true', '1', 'no-verify', 'false', '0']);
  const isRequired = parameters.choice('requiressl', ['0', '1']) === '1';
  if (mode && parameters.isInUrl('sslmode')) return mode;
  if (pgMode) return PG_MODES[pgMode];
  if (isRequired && (!mode || parameters.isInUrl('requiressl'))) return 'require';
  const verifies =
    parameters.get('sslrootcert') === 'system' || parameters.get('sslnegotiation') === 'direct';
  return mode ?? (verifies ? 'verify-full' : 'prefer');
}

/** A file that is named must be there. libpq passes over some that are not, and so checks less. */
function fileOf(parameters: Parameters, name: Name, usualName: string): string | undefined {
  const given = parameters.get(name);
  const path = given ?? join(homedir(), '.postgresql', usualName);
  try {
    return given !== undefined || existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  } catch (error) {
    throw parameters.refusal(name, `can't be read (${messageOf(error)})`);
  }
}

export function tlsOf(parameters: Parameters): Tls {
  const mode = modeOf(parameters);
  const isDirect = parameters.choice('sslnegotiation', ['postgres', 'direct']) === 'direct';
  const isSystem = parameters.get('sslrootcert') === 'system';
  if (isSystem && mode !== 'verify-full')
    throw parameters.refusal('sslrootcert', 'can be system only with sslmode=verify-full');
  if (isDirect && ['disable', 'allow', 'prefer'].includes(mode)) {
    throw parameters.refusal(
      'sslnegotiation',
      'can be direct only with sslmode=require or stronger',
    );
  }
  const sendsCertificate = parameters.choice('sslcertmode', ['allow', 'disable']) !== 'disable';
  const minVersion = parameters.choice('ssl_min_protocol_version', PROTOCOLS);
  const maxVersion = parameters.choice('ssl_max_protocol_version', PROTOCOLS);
  if (mode === 'disable') return { attempts: [false], checksName: false, isDirect };

  const ca =
    isSystem || mode === 'no-verify' ? undefined : fileOf(parameters, 'sslrootcert', 'root.crt');
  const cert = sendsCertificate ? fileOf(parameters, 'sslcert', 'postgresql.crt') : undefined;
  const options: ConnectionOptions = {
    ca,
    crl: ca && fileOf(parameters, 'sslcrl', 'root.crl'),
    cert,
    key: cert && fileOf(parameters, 'sslkey', 'postgresql.key'),
    passphrase: parameters.get('sslpassword'),
    ...(minVersion && { minVersion }),
    ...(maxVersion && { maxVersion }),
    rejectUnauthorized: ca !== undefined || mode.startsWith('verify'),
  };
  if (!ca && parameters.get('sslcrl') !== undefined)
    throw parameters.refusal('sslcrl', 'needs sslrootcert');
  return {
    attempts:
      mode === 'allow' ? [false, options] : mode === 'prefer' ? [options, false] : [options],
    // Anyone can get some certificate from a public authority, so with those the name must match.
    checksName: mode === 'verify-full' || (mode === 'verify-ca' && ca === undefined),
    isDirect,
  };
}
