import type { Connection, Session } from './interner/session.js';
import { invalidResponse, isCode, parseJson } from '../wire/errors.js';
import {
  type BackupFile,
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
    const { transport } = this;
    for (const name of (await this.ask<{ names: string[] }>({ method: 'GET', path: 'v1/backup' }))
      .names) {
      if (!NAMESPACE_PATTERN.test(name)) throw invalidResponse('The answer names no namespace.');
      const response = await transport
        .open({ method: 'GET', path: `v1/backup/${name}` })
        .catch((error: unknown) => {
          if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
        });
      if (response) yield { name, pieces: transport.stream(response) };
    }
  }

  close(): Promise<void> {
    this.transport.close();
    return Promise.resolve();
  }

  private async ask<T>(call: Call): Promise<T> {
    return parseJson((await this.transport.fetch(call)).body.toString());
  }
}
