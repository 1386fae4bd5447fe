/* Clear errors for what a server of an earlier release can't do. */
import { InterndError, isCode } from '../wire/errors.js';
import type { Transport } from './transport.js';

export function earlierRelease(refusal: InterndError, action: string): InterndError {
  return new InterndError(
    refusal.code,
    `The server can't ${action}. Upgrade it if it is of an earlier release, or else check the URL.`,
  );
}

/**
 * Restates the refusal of a dry run, or of a delete by prefix or by range, if the server is too old
 * for them. They came in the same release as the feed of changes. Every release refuses a parameter
 * that it does not know, so none takes a dry run for a real delete.
 */
export async function explainRefusedDelete(
  error: unknown,
  transport: Transport,
  namespace: string | undefined,
): Promise<unknown> {
  if (!isCode(error, 'INVALID_REQUEST') && !isCode(error, 'UNKNOWN_ROUTE')) return error;
  const hasFeed = await transport
    .fetchOnce({ method: 'GET', path: 'v1/changes', query: { namespace, limit: 1 } })
    .then(
      () => true,
      (refusal: unknown) => !isCode(refusal, 'UNKNOWN_ROUTE'),
    );
  const action = 'do a dry run, or delete by prefix or by range, and has deleted nothing';
  return hasFeed ? error : earlierRelease(error as InterndError, action);
}
