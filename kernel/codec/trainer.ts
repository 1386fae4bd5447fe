/*
 * Trains a symbol table on a sample of strings. Each round encodes the sample with the table so
 * far, and counts each code and each pair of neighbouring codes. The most frequent of both make the
 * next table, so a symbol can double in length each round. The same sample gives the same table.
 *
 *   sample:  for each string, its length in 16 bits, then its bytes
 *   work:    an encoder | the last round's table | the ranks' lists | a tally for each code
 *            | a hash table of tallies for the pairs
 */
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';
import { Encoder, ENCODER_BYTES } from './encoder';
import {
  FIRST_TRAINED_CODE,
  MAX_CODES,
  MAX_SYMBOL_LENGTH,
  MAX_SYMBOL_TABLE_BYTES,
  SymbolTable,
} from './symbol-table';

/** How often a code, or a pair of codes, was seen. */
@unmanaged
class Tally {
  left: u16;
  /** The padding code, if it is the tally of one code. */
  right: u16;
  /** Once the tally has been ranked, this is the address of the next one of its rank instead. */
  count: u32;

  @inline get pair(): u32 {
    return load<u32>(changetype<usize>(this));
  }
}

const TALLY_BYTES = <u32>offsetof<Tally>();
const LENGTH_BYTES = <u32>sizeof<u16>();
const LINK_BYTES = <u32>sizeof<usize>();

/** Tallies are sorted by the top bits of their gain as a float, which has 32 ranks to a doubling. */
const RANK_SHIFT: u32 = 18;
const RANK_COUNT: u32 = 1 << (31 - RANK_SHIFT);

/** A pair's count overlaps its neighbours', so it is worth less than that of a symbol in use. */
const SYMBOL_WEIGHT: u32 = 3;
const PAIR_WEIGHT: u32 = 2;

const MIN_ROUNDS: u32 = 3;
const MIN_PAIR_SLOTS: u32 = 256;
const PAIR_MULTIPLIER: u32 = 0x9e3779b1;
const LONG_STRING_BYTES: u32 = 40;

const LAST_TABLE = ENCODER_BYTES;
const RANKS = LAST_TABLE + MAX_SYMBOL_TABLE_BYTES;
const CODE_TALLIES = RANKS + RANK_COUNT * LINK_BYTES;
const PAIR_TALLIES = CODE_TALLIES + MAX_CODES * TALLY_BYTES;

/** The training in progress. */
let work: usize = 0;
let pairSlots: u32 = 0;
let freePairSlots: u32 = 0;
/** What this round has encoded. */
let countedCodes: u32 = 0;
let countedBytes: u32 = 0;

export function pushSample(sample: List, start: usize, length: u32): void {
  sample.reserve(LENGTH_BYTES + length);
  store<u16>(sample.end, length);
  Vector.copyOver(sample.end + LENGTH_BYTES, start, length);
  sample.endAt(sample.end + LENGTH_BYTES + length);
}

function tallyAt(table: u32, index: u32): Tally {
  return changetype<Tally>(work + table + index * TALLY_BYTES);
}

/** When the hash table is full, pairs that are not in it yet go uncounted. */
function countPair(left: u32, right: u32): void {
  const pair = left | (right << 16);
  let slot = (pair * PAIR_MULTIPLIER) >> (clz(pairSlots) + 1);
  while (tallyAt(PAIR_TALLIES, slot).pair !== pair && tallyAt(PAIR_TALLIES, slot).pair !== 0) {
    slot = (slot + 1) & (pairSlots - 1);
  }
  const tally = tallyAt(PAIR_TALLIES, slot);
  if (tally.count === 0 && freePairSlots === 0) return;
  freePairSlots -= <u32>(tally.count === 0);
  tally.left = <u16>left;
  tally.right = <u16>right;
  tally.count++;
}

function countString(encoder: Encoder, start: usize, length: u32): void {
  for (let done: u32 = 0, previous: u32 = 0; done < length;) {
    const code = encoder.codeAt(start + done, length - done);
    tallyAt(CODE_TALLIES, code).left = <u16>code;
    tallyAt(CODE_TALLIES, code).count++;
    if (previous !== 0) countPair(previous, code);
    previous = code;
    done += encoder.symbols.symbolOf(code).length;
    countedCodes++;
  }
  countedBytes += length;
}

/** Counts one string in each `stride`, which is a different one in each round. */
function countSample(encoder: Encoder, sample: List, stride: u32, round: u32): void {
  memory.fill(work + RANKS, 0, PAIR_TALLIES - RANKS + pairSlots * TALLY_BYTES);
  freePairSlots = pairSlots - pairSlots / 4;
  countedCodes = countedBytes = 0;
  let untilNext = round % stride;
  for (let at = sample.data; at < sample.end; at += LENGTH_BYTES + load<u16>(at)) {
    if (untilNext-- > 0) continue;
    countString(encoder, at + LENGTH_BYTES, load<u16>(at));
    untilNext = stride - 1;
  }
}

function rank(tally: Tally, weight: u32): void {
  const gain = <f32>(tally.count * weight);
  const head = work + RANKS + (reinterpret<u32>(gain) >> RANK_SHIFT) * LINK_BYTES;
  tally.count = load<u32>(head);
  store<Tally>(head, tally);
}

function rankTallies(symbols: SymbolTable): void {
  for (let code = FIRST_TRAINED_CODE; code < symbols.codeCount; code++) {
    const tally = tallyAt(CODE_TALLIES, code);
    if (tally.count > 0) rank(tally, SYMBOL_WEIGHT);
  }
  for (let slot: u32 = 0; slot < pairSlots; slot++) {
    const tally = tallyAt(PAIR_TALLIES, slot);
    if (tally.count > 1 && symbols.symbolOf(tally.left).length < MAX_SYMBOL_LENGTH) {
      rank(tally, PAIR_WEIGHT);
    }
  }
}

/** Replaces the trained symbols with the best of the ranked tallies that the encoder can find. */
function chooseSymbols(encoder: Encoder, symbols: SymbolTable): void {
  const last = changetype<SymbolTable>(work + LAST_TABLE);
  memory.copy(changetype<usize>(last), changetype<usize>(symbols), symbols.sizeBytes);
  symbols.codeCount = FIRST_TRAINED_CODE;
  encoder.init(symbols);
  for (let next = RANK_COUNT; next-- > 0;) {
    let tally = load<Tally>(work + RANKS + next * LINK_BYTES);
    for (; changetype<usize>(tally) !== 0; tally = changetype<Tally>(tally.count)) {
      const code = symbols.codeCount;
      if (code === MAX_CODES) return;
      symbols.symbolOf(code).join(last.symbolOf(tally.left), last.symbolOf(tally.right));
      if (encoder.add(code)) symbols.codeCount++;
    }
  }
}

/** Early rounds find only the commonest pairs, for which a part of the sample is enough. */
function strideOf(round: u32, rounds: u32): u32 {
  if (round + 2 >= rounds) return 1;
  return round < 2 ? 8 : 3;
}

/** Makes `out` a symbol table for the `count` strings of the sample. */
export function train(sample: List, count: u32, out: List, workList: List): void {
  const sampleBits = 31 - clz(sample.length | 1);
  pairSlots = max(((<u32>1) << sampleBits) >> 1, MIN_PAIR_SLOTS);
  workList.length = out.length = 0;
  workList.reserve(PAIR_TALLIES + pairSlots * TALLY_BYTES);
  out.reserve(MAX_SYMBOL_TABLE_BYTES + 2 * STEP);
  work = workList.data;

  const symbols = changetype<SymbolTable>(out.data);
  const encoder = changetype<Encoder>(work);
  memory.fill(out.data, 0, MAX_SYMBOL_TABLE_BYTES);
  symbols.init(sample.length > count * (LENGTH_BYTES + LONG_STRING_BYTES));
  encoder.init(symbols);
  // A sample of 256 KiB gets 11 rounds.
  const rounds = <u32>max<i32>(sampleBits - 7, MIN_ROUNDS);
  for (let round: u32 = 0; round < rounds; round++) {
    countSample(encoder, sample, strideOf(round, rounds), round);
    // By now text takes well under one code a byte, and random bytes do not.
    if (round === MIN_ROUNDS && countedCodes > countedBytes - countedBytes / 4) break;
    rankTallies(symbols);
    chooseSymbols(encoder, symbols);
  }
  out.endAt(out.data + symbols.sizeBytes);
}
