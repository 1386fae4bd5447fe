/* Creating a namespace and changing its settings over HTTP, also on a server of an earlier release. */
import { type InterndError, isCode, parseJson } from '../wire/errors.js';
import { MEDIA_TYPES, type NamespaceInfo, type NamespaceSettings } from '../wire/wire.js';
import { earlierRelease } from './earlier-release.js';
import type { Call, Transport } from './transport.js';

type Change = Partial<NamespaceSettings>;

export function namespacePath(name: string): string {
  return `v1/namespaces/${encodeURIComponent(name)}`;
}

/** The settings that an earlier release has, or undefined if the change turns on another. */
function quotasOf({ maxStrings, maxBytes, ...others }: Change): Change | undefined {
  const hasOthers = Object.values<unknown>(others).some((value) => (value ?? null) !== null);
  return hasOthers ? undefined : { maxStrings, maxBytes };
}

export class HttpSettings {
  constructor(
    private readonly transport: Transport,
    private readonly name: string,
  ) {}

  /** Sets the fields that the change has, and keeps the others. `upsert` creates a missing namespace. */
  async put(change: Change, mode: 'update' | 'upsert'): Promise<NamespaceInfo> {
    try {
      return await this.send('PATCH', change);
    } catch (error) {
      if (isCode(error, 'UNKNOWN_ROUTE')) return this.replace(change, mode, error as InterndError);
      if (mode === 'update' || !isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
    }
    return this.send('PUT', change, { 'if-none-match': '*' }).catch((error: unknown) => {
      if (!isCode(error, 'NAMESPACE_EXISTS')) throw error;
      return this.send('PATCH', change);
    });
  }

  /** An earlier release has no PATCH, and its PUT replaces both quotas, so this takes two steps. */
  private async replace(
    change: Change,
    mode: 'update' | 'upsert',
    refusal: InterndError,
  ): Promise<NamespaceInfo> {
    const quotas = quotasOf(change);
    if (!quotas) throw earlierRelease(refusal, 'expire strings or limit their rate');
    const known = await this.send('GET').catch((error: unknown) => {
      if (mode === 'update' || !isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
    });
    const { maxStrings = known?.maxStrings ?? null, maxBytes = known?.maxBytes ?? null } = quotas;
    return this.send('PUT', { maxStrings, maxBytes });
  }

  private async send(
    method: Call['method'],
    change?: Change,
    headers: Record<string, string> = {},
  ): Promise<NamespaceInfo> {
    const reply = await this.transport.fetch({
      method,
      path: namespacePath(this.name),
      headers: () => ({ ...headers }),
      ...(change && { type: MEDIA_TYPES.json, body: JSON.stringify(change) }),
    });
    return parseJson(reply.body.toString());
  }
}
