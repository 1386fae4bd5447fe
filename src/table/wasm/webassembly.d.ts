/* The part of WebAssembly that we use. TypeScript ships its types only with the DOM's. */
declare namespace WebAssembly {
  class Module {
    constructor(bytes: Uint8Array);
  }

  class Memory {
    readonly buffer: SharedArrayBuffer;
    constructor(descriptor: { initial: number; maximum: number; shared: true });
  }

  class Instance {
    readonly exports: unknown;
    constructor(module: Module, imports: Record<string, object>);
  }

  class RuntimeError extends Error {}
}
