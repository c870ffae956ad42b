export const UNFINISHED = { fieldSelector: 'status.phase!=Succeeded,status.phase!=Failed' };

/** Without a namespace, the path is that of all the cluster's pods. */
export function podsPath(namespace?: string): string {
  return namespace === undefined ? '/api/v1/pods' : `/api/v1/namespaces/${encodeURIComponent(namespace)}/pods`;
}

export function podPath({ namespace, name }: { namespace: string; name: string }): string {
  return `${podsPath(namespace)}/${encodeURIComponent(name)}`;
}
