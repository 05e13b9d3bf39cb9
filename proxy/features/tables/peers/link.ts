import type { Socket } from 'node:net';
import { clock, tick } from '../../../io/clock.ts';
import { reportFault } from '../../../io/faults.ts';
import { ProtocolError } from '../../../protocols/varint.ts';
import type { EntryState } from '../changes.ts';
import type { Table } from '../table.ts';
import type { PeerGroup } from './group.ts';
import { ack, Code, type MessageHandler, MessageParser, type RemoteTable, signal, type Update } from './messages.ts';
import { Outbox } from './outbox.ts';
import type { Peer } from './peer.ts';

const HEARTBEAT = 3000;
const SILENCE = 5000;
/** A peer that sends without ever reading would otherwise pile up our answers. */
const MAX_UNSENT = 4 * 2 ** 20;

/** One connection to a peer, from the end of its handshake. */
export class PeerLink implements MessageHandler {
  readonly outbox: Outbox;
  readonly socket: Socket;
  /** The peer has read a lesson to its end. */
  onConfirmed: (() => void) | null = null;
  private readonly group: PeerGroup;
  private readonly peer: Peer;
  private readonly heartbeats: boolean;
  private readonly parser = new MessageParser(this);
  private readonly learned = new Map<Table, EntryState[]>();
  private readonly toAcknowledge = new Map<number, RemoteTable>();
  private heardAt = tick();

  constructor(group: PeerGroup, peer: Peer, socket: Socket, heartbeats: boolean) {
    this.group = group;
    this.peer = peer;
    this.socket = socket;
    this.heartbeats = heartbeats;
    this.outbox = new Outbox(socket, (table, entry) => peer.wants(table, entry.key));
    socket.on('data', (chunk: Buffer) => this.receive(chunk));
    for (const table of group.sentTables()) {
      // The peer has dropped our share of `conn_cur`, or may have restarted: a table that sums is sent whole.
      const since = table.config.sum ? 0 : peer.acknowledged(table);
      const missed = table.updates > since ? [...table.entries.values()].filter(({ update }) => update > since) : [];
      for (const entry of missed.sort((a, b) => a.update - b.update)) this.outbox.add(table, entry);
    }
  }

  receive(chunk: Buffer): void {
    this.heardAt = tick();
    try {
      this.parser.push(chunk);
      for (const [table, states] of this.learned) this.group.host.learn(table, states);
      if (this.toAcknowledge.size > 0) this.outbox.send([...this.toAcknowledge.values()].map(ack).join(''));
      if (this.socket.writableLength > MAX_UNSENT) this.socket.destroy();
    } catch (error) {
      this.peer.counts.proto_err++;
      if (error instanceof ProtocolError) {
        this.group.log('warning', `cannot read what '${this.peer.name}' has sent: ${error.message}`);
        this.outbox.send(signal(error.tooLarge ? Code.SizeError : Code.ProtocolError));
      } else reportFault(error);
      this.socket.destroy();
    }
    this.learned.clear();
    this.toAcknowledge.clear();
  }

  /** Sends a heartbeat if one is due, and gives up on a peer that has fallen silent. */
  check(): void {
    if (!this.heartbeats) return;
    if (clock.now - this.heardAt > SILENCE) {
      this.peer.counts.no_hbt++;
      this.socket.destroy();
    } else if (clock.now - this.outbox.sentAt >= HEARTBEAT) {
      this.peer.counts.tx_hbt++;
      this.outbox.send(signal(Code.Heartbeat));
    }
  }

  onSignal(code: Code): void {
    if (code === Code.ResyncRequest) {
      const last = this.group.synchronised ? Code.ResyncFinished : Code.ResyncPartial;
      this.outbox.teach(this.group.sentTables(), (table) => this.peer.acknowledged(table), last);
    } else if (code === Code.ResyncFinished || code === Code.ResyncPartial) {
      this.outbox.send(signal(Code.ResyncConfirm));
      this.group.endLesson(this.peer, code === Code.ResyncFinished);
    } else if (code === Code.Heartbeat) this.peer.counts.rx_hbt++;
    else if (code === Code.ResyncConfirm) this.onConfirmed?.();
    else if (code === Code.ProtocolError || code === Code.SizeError) this.socket.destroy();
  }

  onUpdate(remote: RemoteTable, update: Update): void {
    const table = this.group.tableFor(remote);
    if (!table) return;
    let states = this.learned.get(table);
    if (!states) this.learned.set(table, (states = []));
    states.push({ ...update, peer: this.peer.name, holds: 0 });
    this.toAcknowledge.set(remote.id, remote);
  }

  onAck(tableId: number, updateId: number): void {
    const table = this.outbox.tables[tableId - 1];
    // Only the low 32 bits of the number travel.
    if (table) this.peer.acknowledge(table, table.updates - ((table.updates - updateId) >>> 0));
  }
}
