/** Lets the calls that wait for the same kind of step share one, and so one sync. */
export class Group<Item> {
  private open: { readonly items: Item[]; readonly done: Promise<void> } | undefined;

  /** `step` calls `take` when it begins. Items that come after that go into the next group. */
  constructor(private readonly step: (take: () => Item[]) => Promise<void>) {}

  /** Resolves when the step that has the item has ended. */
  join(item: Item): Promise<void> {
    this.open ??= this.start([]);
    this.open.items.push(item);
    return this.open.done;
  }

  private start(items: Item[]): { items: Item[]; done: Promise<void> } {
    const take = (): Item[] => {
      if (this.open?.items === items) this.open = undefined;
      return items;
    };
    return { items, done: this.step(take).finally(take) };
  }
}
