/* A server's tokens and its certificate, as they are now. */
import type { Logger } from 'pino';
import { isLoopback } from '../store/config/access.js';
import type { Settings } from '../store/config/config.js';
import { givenTokens, parseTokens, type Tokens } from '../store/config/tokens.js';
import { parseTls, type TlsOptions } from './certificates.js';
import { browserGuard, type Guard, tokenGuard } from './http/guard.js';
import { WatchedFiles } from './watched-files.js';

export class Credentials {
  private constructor(
    readonly guard: Guard,
    private readonly tokens: WatchedFiles<Tokens> | undefined,
    readonly tls: WatchedFiles<TlsOptions> | undefined,
    private readonly logger: Logger,
  ) {}

  static async open({ access, host, socket, tls }: Settings, logger: Logger): Promise<Credentials> {
    const given =
      access.kind === 'token' || access.kind === 'tokens-file' ? givenTokens(access) : undefined;
    const tokens =
      access.kind === 'tokens-file'
        ? await WatchedFiles.open(
            'tokens',
            [access.path],
            ([bytes]) => parseTokens(bytes, givenTokens(access)),
            logger,
          )
        : undefined;
    const guard = given
      ? tokenGuard(() => tokens?.value ?? given)
      : browserGuard(socket === undefined && isLoopback(host));
    try {
      const paths = tls && [tls.cert, tls.key, tls.clientCa ?? []].flat();
      return new Credentials(
        guard,
        tokens,
        paths && (await WatchedFiles.open('certificate', paths, parseTls, logger)),
        logger,
      );
    } catch (error) {
      tokens?.close();
      throw error;
    }
  }

  async reload(): Promise<void> {
    if (!this.tokens && !this.tls)
      this.logger.info('SIGHUP reloads a certificate and a file of tokens, and there is neither.');
    await Promise.all([this.tokens?.reload(true), this.tls?.reload(true)]);
  }

  close(): void {
    this.tokens?.close();
    this.tls?.close();
  }
}
