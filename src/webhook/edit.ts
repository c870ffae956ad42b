// Small edits in place. None moves what is already there, so that a second mutation makes an empty patch.
import jsonPatch from 'fast-json-patch';

/** Compares by content alone, whereas Node's deep equality also compares prototypes, which a clone need not share. */
export function isSameJson(one: object, other: object | undefined): boolean {
  return other !== undefined && jsonPatch.compare(one, other).length === 0;
}

/** Deletes those of the fields that hold nothing. */
export function prune<T extends object>(owner: T, ...fields: (keyof T)[]): void {
  for (const field of fields) {
    if (Object.keys(owner[field] ?? {}).length === 0) Reflect.deleteProperty(owner, field);
  }
}

export function removeWhere<T>(list: T[] | null | undefined, unwanted: (item: T) => boolean): void {
  for (const item of list?.filter(unwanted) ?? []) list?.splice(list.indexOf(item), 1);
}

/** Leaves `wanted` as the only item that `isSame` picks: in the place of the first such, or else at the end. */
export function put<T>(list: T[], wanted: T, isSame: (item: T) => boolean): void {
  const index = list.findIndex(isSame);
  removeWhere(list, isSame);
  list.splice(index < 0 ? list.length : index, 0, wanted);
}
