import type { IncomingMessage } from 'node:http';
import type { Connection, Session } from './interner/session.js';
import { InterndError, invalidResponse, isCode, parseJson } from '../wire/errors.js';
import {
  type BackupFile,
  EPOCH_HEADER,
  MEDIA_TYPES,
  NAMESPACE_PATTERN,
  type NamespaceInfo,
  type NamespaceSettings,
} from '../wire/wire.js';
import { HttpSession } from './http-session.js';
import { HttpSettings, namespacePath } from './http-settings.js';
import type { ClientOptions } from './options.js';
import { type Call, Transport } from './transport.js';

/** A server's store. The sessions that it makes have no cache. */
export class HttpConnection implements Connection {
  readonly transport: Transport;

  constructor(options: ClientOptions) {
    this.transport = new Transport(options);
  }

  session(name: string): Session {
    return new HttpSession(this.transport, name, 0);
  }

  async namespaces(): Promise<NamespaceInfo[]> {
    return (
      await this.ask<{ namespaces: NamespaceInfo[] }>({ method: 'GET', path: 'v1/namespaces' })
    ).namespaces;
  }

  info(name: string): Promise<NamespaceInfo> {
    return this.ask({ method: 'GET', path: namespacePath(name) });
  }

  put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: 'update' | 'upsert',
  ): Promise<NamespaceInfo> {
    return new HttpSettings(this.transport, name).put(change, mode);
  }

  compact(name: string): Promise<NamespaceInfo> {
    return this.ask({ method: 'POST', path: `${namespacePath(name)}/compact`, waits: true });
  }

  /** One try, or it could skip twice. */
  async skip(name: string, count: number): Promise<NamespaceInfo> {
    const call = {
      method: 'POST',
      path: `${namespacePath(name)}/skip`,
      type: MEDIA_TYPES.json,
      body: JSON.stringify({ count }),
    } as const;
    return parseJson((await this.transport.fetchOnce(call)).body.toString());
  }

  /** One try, or it could take a successor of the same name with it. */
  async drop(name: string): Promise<void> {
    await this.transport.fetchOnce({ method: 'DELETE', path: namespacePath(name) });
  }

  /** A namespace that is dropped meanwhile is left out. */
  async *backupFiles(): AsyncGenerator<BackupFile> {
    const { names } = await this.ask<{ names: string[] }>({ method: 'GET', path: 'v1/backup' });
    for (const name of names) {
      if (!NAMESPACE_PATTERN.test(name)) throw invalidResponse('The answer names no namespace.');
      const response = await this.transport
        .open({ method: 'GET', path: `v1/backup/${name}` })
        .catch((error: unknown) => {
          if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
        });
      if (response)
        yield { name, pieces: this.piecesOf(name, response), requeue: () => names.push(name) };
    }
  }

  close(): Promise<void> {
    this.transport.close();
    return Promise.resolve();
  }

  /** A server can only cut a stream off, so this asks whether a drop was the cause. */
  private async *piecesOf(name: string, response: IncomingMessage): AsyncGenerator<Buffer> {
    try {
      yield* this.transport.stream(response);
    } catch (error) {
      const isDropped = await this.transport
        .fetchOnce({ method: 'GET', path: namespacePath(name) })
        .then(
          ({ epoch }) => epoch !== response.headers[EPOCH_HEADER],
          (refusal: unknown) => isCode(refusal, 'UNKNOWN_NAMESPACE'),
        );
      throw isDropped
        ? new InterndError('UNKNOWN_NAMESPACE', `"${name}" was dropped while it was read.`)
        : error;
    }
  }

  private async ask<T>(call: Call): Promise<T> {
    return parseJson((await this.transport.fetch(call)).body.toString());
  }
}
