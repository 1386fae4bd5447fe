import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { tempDirectory } from './server.js';

/** A private authority. `issue` makes a certificate for 127.0.0.1, and gives its paths. */
export function authority() {
  const directory = tempDirectory();
  const make = (name, ...more) => {
    const [cert, key] = ['crt', 'key'].map((kind) => join(directory, `${name}.${kind}`));
    const usual = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'.split(' ');
    execFileSync(
      'openssl',
      [...usual, '-subj', `/CN=${name}`, '-out', cert, '-keyout', key, ...more],
      { stdio: 'pipe' },
    );
    return { cert, key };
  };
  const root = make('root');
  return {
    ca: root.cert,
    issue: (name) =>
      make(name, '-CA', root.cert, '-CAkey', root.key, '-addext', 'subjectAltName=IP:127.0.0.1'),
  };
}
