/** A file of the input. Its lines, or its rows, take the places after `placesBefore`. */
interface PlacedFile {
  readonly path: string | undefined;
  readonly unit: 'line' | 'row';
  readonly placesBefore: number;
}

/** Numbers the lines of all the input's files in one series, so that a word says where a row was. */
export class Places {
  private readonly files: PlacedFile[] = [];

  addFile(file: PlacedFile): void {
    this.files.push(file);
  }

  /** Such as "users.csv: Line 3", to start a message with. */
  heading(place: number): string {
    const { path, unit, placesBefore } = this.fileOf(place);
    const prefix = path === undefined ? '' : `${path}: `;
    return `${prefix}${unit === 'line' ? 'Line' : 'Row'} ${place - placesBefore}`;
  }

  /** Such as "line 2", with the file if that is not the file of `beside`. */
  describe(place: number, beside: number): string {
    const file = this.fileOf(place);
    const suffix = file === this.fileOf(beside) ? '' : ` of ${file.path}`;
    return `${file.unit} ${place - file.placesBefore}${suffix}`;
  }

  private fileOf(place: number): PlacedFile {
    return this.files.findLast(({ placesBefore }) => placesBefore < place) ?? this.files[0];
  }
}

const SHOWN_BYTES = 60;

/** The start of a string, in quotes, for a message. */
export function quoted(string: Buffer): string {
  const more = string.length > SHOWN_BYTES ? '...' : '';
  return JSON.stringify(string.toString('utf8', 0, SHOWN_BYTES) + more);
}
