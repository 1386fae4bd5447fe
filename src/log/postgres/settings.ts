/*
 * What keeps our statements right, whatever an administrator has set for the server, the database
 * or the role. We change a setting only for one transaction, since a pooler may give the session to
 * another client, and may refuse settings at login.
 *
 * Those that safety rests on are pinned by every write. The rest are read at login, and are
 * overridden only where they differ from what we need.
 */
import { LOCK_SPACE } from './locks.js';

/** How long a node that has frozen, or been cut off, can keep the lock from the others. */
const ABANDONED_TRANSACTION_MS = 10_000;

/** The longest that a node itself waits for a statement. */
export const STATEMENT_TIMEOUT_MS = 30_000;

/**
 * A select list. A commit waits for the synchronous standby, and the warning that it has not is
 * sent. The last three get a write past the trigger, of schema 2, 3 or 4, that stops earlier nodes.
 */
export const PINS = `set_config('synchronous_commit',
    CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END,
    true) AS commit_pin,
  set_config('client_min_messages', 'warning', true) AS warning_pin,
  set_config('internd.schema', '2', true) AS schema_pin,
  set_config('internd.version', '3', true) AS version_pin,
  set_config('internd.max_version', '4', true) AS max_version_pin`;

export const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = ${ABANDONED_TRANSACTION_MS};
  SELECT ${PINS}, pg_advisory_xact_lock_shared(${LOCK_SPACE}, 2)`;

/** A node waits its turn for locks, and a restore is one long transaction, so we keep our own time. */
export const TIMEOUTS = ['statement_timeout', 'lock_timeout', 'transaction_timeout'] as const;

const NEEDED: Readonly<Record<string, string>> = {
  ...Object.fromEntries(TIMEOUTS.map((name) => [name, '0'])),
  // Under a stricter level, a write fails where it should wait for another and look again.
  default_transaction_isolation: 'read committed',
  // The other form is up to four times as long, and the driver decodes it a byte at a time.
  bytea_output: 'hex',
};

export type SessionSettings = Record<string, string>;

/** A select list: the session's values, from before any SET, of the settings that we may override. */
export const SESSION_SETTINGS = `(SELECT json_object_agg(name, reset_val) FROM pg_settings
  WHERE name IN (${Object.keys(NEEDED)
    .map((name) => `'${name}'`)
    .join()})) AS settings`;

export interface Overrides {
  /** `BEGIN`, followed by the overrides. */
  readonly begin: string;
  /** Whether even a single statement needs them, and so must have a transaction of its own. */
  readonly isForEveryStatement: boolean;
}

export const NO_OVERRIDES: Overrides = { begin: BEGIN, isForEveryStatement: false };

/** The timeouts in `chosen` were set in our own URL, and so are left alone. */
export function overridesFor(settings: SessionSettings, chosen: readonly string[]): Overrides {
  const names = Object.keys(settings).filter(
    (name) => settings[name] !== NEEDED[name] && !chosen.includes(name),
  );
  const isLongTimeout = (name: string): boolean => Number(settings[name]) >= STATEMENT_TIMEOUT_MS;
  const overrides = names.map((name) => `SET LOCAL ${name} = '${NEEDED[name]}';`);
  return {
    // They go straight after the first statement, since the rest may already time out.
    begin: BEGIN.replace(';', `;${overrides.join('')}`),
    isForEveryStatement: !names.every(isLongTimeout),
  };
}
