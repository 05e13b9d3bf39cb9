import { list, type Collection, type Listed, type WatchContext } from './list-watch.ts';

const OF_TLS = 'type=kubernetes.io/tls';
/** Proxies in front of an API server commonly take URLs of 8 KB. */
const LONGEST_SELECTOR = 6000;

/**
 * Reads the wanted TLS Secrets of a namespace, or of all, in two lists and not one request each. The first has only names,
 * so that the second can leave out the other Secrets. It passes over what it cannot get this way.
 */
export async function readTlsSecrets(
  context: WatchContext,
  namespace: string,
  isWanted: (object: Listed) => boolean,
  onSecret: (object: Listed) => void,
): Promise<void> {
  const secrets: Collection = { resource: 'Secret', namespace, onObject() {}, onDelete() {}, onListed() {} };
  const others = new Set<string>();
  const noteOther = (object: Listed): void => {
    if (!isWanted(object)) others.add(object.metadata.name);
  };
  await list(context, { ...secrets, fieldSelector: OF_TLS, metadataOnly: true, onObject: noteOther });
  const fieldSelector = [OF_TLS, ...[...others].map((name) => `metadata.name!=${name}`)].join();
  if (encodeURIComponent(fieldSelector).length > LONGEST_SELECTOR) return;
  await list(context, { ...secrets, fieldSelector, onObject: onSecret });
}
