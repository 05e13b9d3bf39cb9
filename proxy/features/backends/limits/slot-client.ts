import type { MasterLink } from '../../../core/process/channel.ts';
import type { Backend } from '../backend.ts';
import { Phase } from '../claim.ts';
import { dispatch, hold } from '../dispatch.ts';
import { StreamClaim } from '../stream-claim.ts';
import { CLAIM, CLAIM_ANSWER, type ClaimAnswer, WITHDRAW } from '../topics.ts';

/** With several workers, the slots and queues of a backend that has limits are the master's. This asks for them. */
export class SlotClient {
  private readonly master: MasterLink;
  private readonly asking = new Map<number, StreamClaim>();
  private lastTicket = 0;

  constructor(master: MasterLink) {
    this.master = master;
    master.on(CLAIM_ANSWER, (answer) => this.onAnswer(answer));
  }

  ask(claim: StreamClaim): void {
    this.send(claim, null);
    claim.phase = Phase.Asking;
    this.asking.set(claim.ticket, claim);
  }

  withdraw(claim: StreamClaim): void {
    this.asking.delete(claim.ticket);
    this.master.send(WITHDRAW, claim.ticket);
    claim.ticket = 0;
  }

  /** If the backend has just been given limits, the slots that were taken before count against them. */
  declareHolders(backend: Backend): void {
    if (backend.active === 0 || !backend.farm.limited) return;
    for (const claim of backend.servers.flatMap((server) => server.holders.toArray())) {
      if (claim instanceof StreamClaim && claim.ticket === 0) this.send(claim, claim.server!.name);
    }
  }

  private send(claim: StreamClaim, holds: string | null): void {
    this.master.send(CLAIM, {
      ticket: (claim.ticket = ++this.lastTicket),
      backend: claim.backend!.name,
      holds,
      target: claim.target?.name ?? null,
      preferred: claim.preferred?.name ?? null,
      avoid: claim.avoid?.name ?? null,
      forced: claim.forced,
      key: claim.key,
      priorityClass: claim.priorityClass,
      priorityOffset: claim.priorityOffset,
    });
  }

  private onAnswer({ ticket, phase, server: name, direct, serverPosition, backendPosition }: ClaimAnswer): void {
    const claim = this.asking.get(ticket);
    if (!claim) return;
    const backend = claim.backend!;
    const server = name === null ? null : (backend.find(name) ?? null);
    claim.server = server;
    if (phase !== Phase.Queued) {
      this.asking.delete(ticket);
      claim.phase = Phase.Idle;
      claim.serverPosition += serverPosition;
      claim.backendPosition += backendPosition;
      if (!direct && phase !== null) claim.target = null;
      if (server) hold(claim, server);
      else if (phase !== Phase.Idle) dispatch(claim, backend);
    }
    claim.stream.guard(() => claim.stream.runtime.backends.resume(claim));
  }
}
