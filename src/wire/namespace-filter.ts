import { InterndError } from './errors.js';

/** The characters of a name, and `*`, `?` and classes like `[a-m]` or `[!0-9]`. */
const GLOB = /^(?:[a-z0-9_.*?-]|\[[!^]?[a-z0-9_.-]+\])+$/;

function patternOf(glob: string): RegExp {
  const source = glob.replace(/\[[^\]]+\]|\*+|[?.]/g, (token) => {
    if (token.startsWith('[')) return token.replace('[!', '[^');
    return token === '.' ? '\\.' : token === '?' ? '.' : '.*';
  });
  return new RegExp(`^${source}$`);
}

export function isGlob(text: unknown): boolean {
  try {
    // A class may have a range that runs backwards.
    return typeof text === 'string' && GLOB.test(text) && patternOf(text) instanceof RegExp;
  } catch {
    return false;
  }
}

/** The namespaces that one node loads and serves. */
export class NamespaceFilter {
  private readonly patterns: RegExp[];

  constructor(private readonly globs: readonly string[]) {
    this.patterns = globs.map(patternOf);
  }

  has(name: string): boolean {
    return this.patterns.some((pattern) => pattern.test(name));
  }

  check(name: string): void {
    if (this.has(name)) return;
    const message = `This node serves only the namespaces ${this.globs.join(', ')}. Send requests for "${name}" to a node whose --namespaces has it.`;
    throw new InterndError('NAMESPACE_NOT_SERVED', message);
  }
}
