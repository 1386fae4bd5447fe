/* All that the kernel asks of its host. Addresses are in bytes. */
import { Problem } from '../../src/table/wasm/contract';

/** A block from the tables' allocator, zeroed and at the start of a cache line; or 0. */
export declare function allocTable(sizeBytes: u32): usize;

export declare function freeTable(block: usize, sizeBytes: u32): void;

/** Moves the used part of a block of the request's scratch, or none, to a larger one; or is 0. */
export declare function growScratch(block: usize, sizeBytes: u32, used: u32, toBytes: u32): usize;

export declare function freeScratch(block: usize, sizeBytes: u32): void;

/** The value of a JSON number that is not plain digits, or NaN. */
export declare function parseNumber(start: usize, length: u32): f64;

/** Throws, through the kernel, to the host's caller. Whatever is shared must be valid by then. */
export declare function refuse(problem: Problem, index: i32, detail: u32): void;
