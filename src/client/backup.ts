import { isCode } from '../wire/errors.js';
import { NAMESPACE_PATTERN } from '../wire/wire.js';
import { invalidResponse, parseJson, type Transport } from './transport.js';

/** A server's namespaces, each as the pieces of its file. One that is dropped meanwhile is left out. */
export async function* backupFiles(
  transport: Transport,
): AsyncGenerator<{ name: string; pieces: AsyncIterable<Uint8Array> }> {
  const { body } = await transport.fetch({ method: 'GET', path: 'v1/backup' });
  for (const name of parseJson<{ names: string[] }>(body.toString()).names) {
    if (!NAMESPACE_PATTERN.test(name)) throw invalidResponse('The answer names no namespace.');
    const response = await transport
      .open({ method: 'GET', path: `v1/backup/${name}` })
      .catch((error: unknown) => {
        if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
      });
    if (response) yield { name, pieces: transport.stream(response) };
  }
}
