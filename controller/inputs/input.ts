import type { HttpListener, StreamListener, TcpListener, UdpListener } from '../model/listeners.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { Backend, TcpBackend, VirtualHost } from '../model/routes.ts';
import type { CertificateOrder, GatewayNeeds, PortClaim, Problem, StatusChange } from '../plan.ts';
import type { ObjectRef } from '../source/store.ts';
import type { Dependencies } from './objects/dependencies.ts';
import type { Environment } from './objects/environment.ts';
import type { Lookup } from './objects/lookup.ts';

/** What one step of an input made: some of the model, and what there is to say about the objects that it read. */
export interface BuildResult {
  proxy?: ProxySettings;
  listeners?: HttpListener[];
  tcpListeners?: TcpListener[];
  streamListeners?: StreamListener[];
  udpListeners?: UdpListener[];
  hosts?: VirtualHost[];
  /** Each may be made only as it is asked for, which can add to the lists below. */
  backends?: Iterable<Backend | TcpBackend>;
  /** What the object costs apart from this result, and the most that it may cost with it. */
  budget?: { spent: number; allowance: number };
  problems?: Problem[];
  notices?: Problem[];
  served?: ObjectRef[];
  /** An object's status must come from one step only. */
  statuses?: StatusChange[];
  gateway?: GatewayNeeds;
  portClaims?: PortClaim[];
  orders?: CertificateOrder[];
}

/** Thrown by `publish` as soon as a result is past its allowance. */
export class OverBudget extends Error {
  constructor(readonly cost: number) {
    super('it is over its budget');
  }
}

/** One update, as an input sees it. */
export interface Update {
  environment: Environment;
  /** Set in the first update, and whenever the environment has changed. */
  everything: boolean;
  /** The objects of these kinds that must be read again. */
  changed(...kinds: ObjectRef['kind'][]): ObjectRef[];
  /** The steps that read something that has changed. */
  stale(reads: Dependencies): Set<string>;
  lookup(): Lookup;
  /**
   * Replaces the last result of the step `id`, or withdraws it, and notes in `reads` what the step read. Returns the
   * result's cost, with what was spent before.
   */
  publish(reads: Dependencies, id: string, lookup: Lookup, result: BuildResult | undefined): number;
}

/** Turns objects of some kinds into the model, and redoes only the steps whose objects changed. */
export interface Input {
  update(update: Update): void;
  /** The keys of all that was read to serve this object. */
  readsOf(object: ObjectRef): string[];
}
