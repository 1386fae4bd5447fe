/* Replaced buckets that readers may still be in, queued through words that readers never load. */
import { Bucket } from './bucket';
import { hasPassed, stamp } from './epochs';
import { Link, NO_LINK } from './link';
import { Segment } from './segment';

@unmanaged
class Retired {
  stamp: i32;
  next: Link;
}

function retiredAt(link: Link): Retired {
  return changetype<Retired>(Bucket.at(link).header);
}

/** Frees the buckets that no reader can be in; or all, if there is no reader left. */
export function reclaim(segment: Segment, isAlone: bool = false): void {
  for (let link = segment.oldestRetired; link !== NO_LINK; link = segment.oldestRetired) {
    if (!isAlone && !hasPassed(retiredAt(link).stamp)) return;
    segment.oldestRetired = retiredAt(link).next;
    segment.release(Bucket.at(link).block, Bucket.at(link).sizeBytes);
  }
}

/** The bucket must already be unlinked. */
export function retireBucket(segment: Segment, bucket: Bucket): void {
  retiredAt(bucket.link).stamp = stamp();
  retiredAt(bucket.link).next = NO_LINK;
  if (segment.oldestRetired === NO_LINK) segment.oldestRetired = bucket.link;
  else retiredAt(segment.newestRetired).next = bucket.link;
  segment.newestRetired = bucket.link;
  reclaim(segment);
}
