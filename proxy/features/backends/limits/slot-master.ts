import type { WorkerLink, Workers } from '../../../core/process/channel.ts';
import { tick } from '../../../io/clock.ts';
import { Claim, Phase } from '../claim.ts';
import { dispatch, hold, withdraw } from '../dispatch.ts';
import type { Registry } from '../registry.ts';
import { CLAIM, CLAIM_ANSWER, type ClaimMessage, WITHDRAW } from '../topics.ts';

class WorkerClaim extends Claim {
  private readonly worker: WorkerLink;
  private readonly ticket: number;

  constructor(worker: WorkerLink, ticket: number) {
    super();
    this.worker = worker;
    this.ticket = ticket;
  }

  onMoved(): void {
    this.worker.send(CLAIM_ANSWER, {
      ticket: this.ticket,
      phase: this.backend && this.phase,
      server: this.server?.name ?? null,
      direct: this.target !== null,
      serverPosition: this.serverPosition,
      backendPosition: this.backendPosition,
    });
  }
}

/** The master's side of `SlotClient`: it dispatches the workers' claims just as a single worker does its own. */
export class SlotMaster {
  private readonly registry: Registry;
  private readonly claims = new Map<WorkerLink, Map<number, WorkerClaim>>();

  constructor(registry: Registry) {
    this.registry = registry;
  }

  listen(workers: Workers): void {
    workers.on(CLAIM, (message, worker) => this.onClaim(message, worker));
    workers.on(WITHDRAW, (ticket, worker) => {
      const claims = this.claims.get(worker);
      const claim = claims?.get(ticket);
      claims?.delete(ticket);
      tick();
      if (claim) withdraw(claim);
    });
    workers.onLeave((worker) => {
      const claims = [...(this.claims.get(worker)?.values() ?? [])];
      this.claims.delete(worker);
      // Queued claims are withdrawn first. Otherwise they would be given the slots that the other claims free.
      for (const claim of claims) if (claim.phase === Phase.Queued) withdraw(claim);
      for (const claim of claims) withdraw(claim);
    });
  }

  private onClaim(message: ClaimMessage, worker: WorkerLink): void {
    tick();
    const claim = new WorkerClaim(worker, message.ticket);
    const backend = this.registry.find(message.backend);
    if (!backend) return claim.onMoved();
    let claims = this.claims.get(worker);
    if (!claims) this.claims.set(worker, (claims = new Map<number, WorkerClaim>()));
    claims.set(message.ticket, claim);
    if (message.holds !== null) {
      const server = backend.find(message.holds);
      return server && hold(claim, server);
    }
    for (const role of ['target', 'preferred', 'avoid'] as const) {
      claim[role] = backend.find(message[role] ?? '') ?? null;
    }
    claim.forced = message.forced;
    claim.key = message.key;
    claim.priorityClass = message.priorityClass;
    claim.priorityOffset = message.priorityOffset;
    dispatch(claim, backend);
    claim.onMoved();
  }
}
