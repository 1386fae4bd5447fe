import { Random } from '#dist/load/random.js';

export const seeded = (offset = 0) => new Random(Number(process.env.TEST_SEED ?? 1) + offset);

export const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at);

export const words = (count, prefix = 'w') => range(count).map((index) => `${prefix}${index}`);
