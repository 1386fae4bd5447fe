/* Assertions. They trap in the checked build, and in the other cost only the loads of their arguments. */
export class Check {
  /** Guards an assertion whose loads would themselves be slow. */
  @inline static get isOn(): bool {
    return !ASC_NO_ASSERT;
  }

  @inline static that(holds: bool): void {
    if (!ASC_NO_ASSERT && !holds) unreachable();
  }

  /** `sizeBytes` at `at` lie within the block. */
  @inline static inside(at: usize, sizeBytes: usize, block: usize, blockBytes: usize): void {
    Check.that(at >= block && <u64>(at - block) + sizeBytes <= <u64>blockBytes);
  }
}
