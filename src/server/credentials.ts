/* A server's tokens and its certificate, as they are now. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { Logger } from 'pino';
import { isLoopback } from '../store/config/access.js';
import type { Settings } from '../store/config/config.js';
import { givenTokens, parseTokens, type Tokens } from '../store/config/tokens.js';
import { browserGuard, type Guard, tokenGuard } from './http/guard.js';
import { WatchedFiles } from './watched-files.js';

/** OpenSSL passes over what it can't read in a list of authorities, and over a chain's torn end. */
function certificatesIn(pem: Buffer, what: string): X509Certificate[] {
  const text = pem.toString();
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  if (blocks.length === 0 || blocks.length < text.split('-----BEGIN CERT').length - 1)
    throw new Error(`the ${what} is not whole certificates in PEM`);
  return blocks.map((block) => new X509Certificate(block));
}

function parseTls([cert, key, ...authority]: Buffer[]): SecureContextOptions {
  const [own] = certificatesIn(cert, 'certificate');
  const ca = authority.at(0);
  if (ca) certificatesIn(ca, "clients' authority");
  if (Date.parse(own.validTo) < Date.now())
    throw new Error(`the certificate expired on ${own.validTo}`);
  if (!key.includes('PRIVATE KEY-----') || key.includes('ENCRYPTED'))
    throw new Error('the key is not in PEM, or has a passphrase');
  if (!own.checkPrivateKey(createPrivateKey(key)))
    throw new Error("the key is not the certificate's");
  const options = { cert, key, ca };
  createSecureContext(options);
  return options;
}

export class Credentials {
  private constructor(
    readonly guard: Guard,
    private readonly tokens: WatchedFiles<Tokens> | undefined,
    readonly tls: WatchedFiles<SecureContextOptions> | undefined,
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
      );
    } catch (error) {
      tokens?.close();
      throw error;
    }
  }

  async reload(): Promise<void> {
    await Promise.all([this.tokens?.reload(true), this.tls?.reload(true)]);
  }

  close(): void {
    this.tokens?.close();
    this.tls?.close();
  }
}
