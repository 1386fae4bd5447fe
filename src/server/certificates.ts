/* Reads the files of TLS, and refuses those with which no client could connect. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';

/** The extended key usages that let a certificate be a server's. */
const SERVER_USAGES = ['1.3.6.1.5.5.7.3.1', '2.5.29.37.0'];

export interface TlsOptions {
  readonly cert: Buffer;
  readonly key: Buffer;
  readonly ca: Buffer | undefined;
}

/** OpenSSL passes over what it can't read in a list of authorities, and over a chain's torn end. */
function certificatesIn(pem: Buffer, what: string): X509Certificate[] {
  const text = pem.toString();
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  if (blocks.length === 0 || blocks.length < text.split('-----BEGIN CERT').length - 1)
    throw new Error(`the ${what} is not whole certificates in PEM`);
  return blocks.map((block) => new X509Certificate(block));
}

function dateProblem({ validFrom, validTo }: X509Certificate): string | undefined {
  if (Date.parse(validTo) < Date.now()) return `expired on ${validTo}`;
  if (Date.parse(validFrom) > Date.now()) return `is not valid until ${validFrom}`;
  return undefined;
}

/** One is enough: while an authority is being replaced, its old and new certificates stand together. */
function checkDates(what: string, alternatives: readonly X509Certificate[]): void {
  const problems = alternatives.map(dateProblem);
  if (problems.length > 0 && !problems.includes(undefined))
    throw new Error(`the ${what} ${problems[0]}`);
}

function isRoot({ subject, issuer }: X509Certificate): boolean {
  return subject === issuer;
}

function issuersOf(own: X509Certificate, chain: readonly X509Certificate[]): X509Certificate[] {
  return chain.filter((each) => own.checkIssued(each) && own.verify(each.publicKey));
}

/** Clients that needed the intermediate certificate before will still need one. */
function checkChainIsKept([own, ...chain]: X509Certificate[], previous: TlsOptions): void {
  const [old, ...oldChain] = certificatesIn(previous.cert, 'certificate');
  const hadIntermediate = issuersOf(old, oldChain).some((each) => !isRoot(each));
  const needsOne = own.issuer === old.issuer || chain.length > 0;
  if (hadIntermediate && needsOne && issuersOf(own, chain).length === 0)
    throw new Error('the certificate is not followed by that of its issuer, as the last one was');
}

function checkClientAuthority(pem: Buffer): void {
  const roots = certificatesIn(pem, "clients' authority").filter(isRoot);
  if (roots.length === 0) throw new Error("the clients' authority has no root certificate");
  checkDates("clients' authority", roots);
}

/** `previous` is what the server uses now, if this is a renewal. */
export function parseTls([cert, key, ...authority]: Buffer[], previous?: TlsOptions): TlsOptions {
  const [own, ...chain] = certificatesIn(cert, 'certificate');
  checkDates('certificate', [own]);
  checkDates("certificate's issuer", issuersOf(own, chain));
  const usages = own.keyUsage as string[] | undefined;
  if (usages && !usages.some((usage) => SERVER_USAGES.includes(usage)))
    throw new Error('the certificate is not for a server: its extended key usage lacks serverAuth');
  if (previous) checkChainIsKept([own, ...chain], previous);
  const ca = authority.at(0);
  if (ca) checkClientAuthority(ca);
  if (!key.includes('PRIVATE KEY-----') || key.includes('ENCRYPTED'))
    throw new Error('the key is not in PEM, or has a passphrase');
  if (!own.checkPrivateKey(createPrivateKey(key)))
    throw new Error("the key is not the certificate's");
  const options = { cert, key, ca };
  createSecureContext(options);
  return options;
}
