import type { Collection, Listed } from './list-watch.ts';

/**
 * Passes on only the objects of the namespaces that match a label selector. The API server cannot filter by that, so
 * the others are held back here until their namespace matches.
 */
export class SelectedNamespaces {
  private readonly selector: string;
  private readonly names = new Set<string>();
  private readonly filtered: { collection: Collection; objects: Map<string, Listed> }[] = [];

  constructor(selector: string) {
    this.selector = selector;
  }

  has(namespace: string): boolean {
    return this.names.has(namespace);
  }

  namespaces(): Collection {
    return {
      resource: 'Namespace',
      namespace: '',
      labelSelector: this.selector,
      onObject: ({ metadata }) => this.select(metadata.name, true),
      onDelete: ({ metadata }) => this.select(metadata.name, false),
      onListed: (keys) => {
        for (const name of this.names) if (!keys.has(`/${name}`)) this.select(name, false);
      },
    };
  }

  filter(collection: Collection): Collection {
    const objects = new Map<string, Listed>();
    const keyOf = ({ metadata }: Listed): string => `${metadata.namespace}/${metadata.name}`;
    this.filtered.push({ collection, objects });
    return {
      ...collection,
      onObject: (object) => {
        objects.set(keyOf(object), object);
        if (this.has(object.metadata.namespace)) collection.onObject(object);
      },
      onDelete: (object) => {
        objects.delete(keyOf(object));
        collection.onDelete(object);
      },
      onListed: (keys) => {
        for (const key of objects.keys()) if (!keys.has(key)) objects.delete(key);
        collection.onListed(keys);
      },
    };
  }

  private select(namespace: string, selected: boolean): void {
    if (this.has(namespace) === selected) return;
    if (selected) this.names.add(namespace);
    else this.names.delete(namespace);
    for (const { collection, objects } of this.filtered) {
      for (const object of objects.values()) {
        if (object.metadata.namespace !== namespace) continue;
        if (selected) collection.onObject(object);
        else collection.onDelete(object);
      }
    }
  }
}
