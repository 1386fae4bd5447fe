/*
 * A plain reader of an image's strings, written from the layouts in the kernel's comments. It takes
 * one bit and one byte at a time, and is the reference that the kernel's codec is fuzzed against.
 */
const [PAGE, CHUNK, SYMBOL_TABLE] = [0, 3, 4];
const RECORD_BYTES = 20;
const ROW_IDS = 24;
const IN_BLOB = 0xffff;

export function blocksOf({ pieces }) {
  const bytes = Buffer.concat(pieces);
  const blocks = { pages: new Map(), chunks: [], symbolTables: [] };
  for (let at = 0; at < bytes.length;) {
    const [kind, sizeBytes, number] = [0, 4, 8].map((field) => bytes.readUInt32LE(at + field));
    const block = bytes.subarray(at + RECORD_BYTES, (at += RECORD_BYTES + sizeBytes));
    if (kind === PAGE) blocks.pages.set(number, block);
    if (kind === CHUNK) blocks.chunks.push(block);
    if (kind === SYMBOL_TABLE) blocks.symbolTables.push(block);
  }
  return blocks;
}

export function symbolsOf(table) {
  return Array.from({ length: table.length / 16 }, (_, code) =>
    table.toString('latin1', code * 16, code * 16 + table[code * 16 + 15]),
  );
}

function decode(body, symbols) {
  if (body.length === 16) {
    return body.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }
  let text = '';
  for (let first = 0; first + 12 <= body.length * 8; first += 12) {
    let code = 0;
    for (let bit = 0; bit < 12; bit++) {
      code |= ((body[(first + bit) >> 3] >> ((first + bit) % 8)) & 1) << bit;
    }
    text += symbols[code];
  }
  return text;
}

function blobAt(chunks, reference) {
  const blob = chunks[reference >>> 15].subarray((reference & 0x7fff) * 16);
  return blob.toString('latin1', 4, 4 + blob.readUInt32LE());
}

function stringIn(cell, isWide, symbols, chunks) {
  const textOf = (body) => (symbols ? decode(body, symbols) : body.toString('latin1'));
  if (!isWide) return textOf(cell);
  const [bodyBytes, sharedLength] = [cell.readUInt16LE(0), cell.readUInt16LE(2)];
  const shared = sharedLength ? blobAt(chunks, cell.readUInt32LE(4)).slice(0, sharedLength) : '';
  if (bodyBytes === IN_BLOB) return shared + blobAt(chunks, cell.readUInt32LE(8));
  return shared + textOf(cell.subarray(8, 8 + bodyBytes));
}

/** For each index that stands for a string: the string, its cell's size, and its symbol table's number. */
export function cellsOf(section, pageIds) {
  const { pages, chunks, symbolTables } = blocksOf(section);
  const symbols = [undefined, ...symbolTables.map(symbolsOf)];
  const cells = [];
  for (const [number, page] of pages) {
    for (let index = 0, at = 0; index < page.readUInt32LE() * ROW_IDS; index++) {
      const row = page.subarray(64 + Math.floor(index / ROW_IDS) * 32);
      const slot = index % ROW_IDS;
      const isWide = row[8 + slot] >= 128;
      const sizeBytes = isWide ? (row[8 + slot] - 128) * 4 : row[8 + slot];
      if (slot === 0) at = row.readUInt32LE();
      const cell = page.subarray(at, (at += sizeBytes));
      if (((row.readUInt32LE(4) >> slot) & 1) === 0) continue;
      const string = stringIn(cell, isWide, symbols[row[7]], chunks);
      cells[number * pageIds + index] = { string, sizeBytes, symbolTable: row[7] };
    }
  }
  return cells;
}
