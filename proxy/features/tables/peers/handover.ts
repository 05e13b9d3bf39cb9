import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { dialOwn } from '../../tls/master-sockets.ts';
import type { PeerGroup } from './group.ts';
import { hello, readLines, Status } from './handshake.ts';
import { PeerLink } from './link.ts';
import { Code } from './messages.ts';
import { Peer } from './peer.ts';

const RETRY = 50;
/** How long a successor has to take the address. A proxy that has none stops this much later at most. */
const PATIENCE = 1000;
const STALL_TIMEOUT = 5000;

/** Gives the connection, and what came after the greeting, if a process of the same name has accepted it. */
function greetSuccessor({ section, host, localName }: PeerGroup): Promise<[Socket, Buffer] | null> {
  const socket =
    section?.bind &&
    dialOwn(section.bind, section.serverDefaults, host.runtime, () =>
      socket?.write(hello(localName, localName), 'latin1'),
    );
  return new Promise((resolve) => {
    if (!socket) return resolve(null);
    socket.ref().once('close', () => resolve(null));
    readLines(socket, 1, ([line], rest) =>
      line === `${Status.Accepted}` ? resolve([socket, rest]) : socket.destroy(),
    );
  });
}

/** Teaches every entry to the process that listens at our own address now, as after `-sf`. False if there is none. */
export async function teachSuccessor(group: PeerGroup): Promise<boolean> {
  const deadline = Date.now() + PATIENCE;
  let greeted;
  while (!(greeted = await greetSuccessor(group))) {
    if (Date.now() > deadline) return false;
    await delay(RETRY);
  }
  const [socket, rest] = greeted;
  const link = new PeerLink(group, new Peer(group, group.localName), socket, false);
  link.onConfirmed = () => socket.destroy();
  socket.setTimeout(STALL_TIMEOUT, () => socket.destroy());
  link.outbox.teach(group.sentTables(), () => 0, Code.ResyncFinished);
  if (rest.length > 0) link.receive(rest);
  if (!socket.destroyed) await once(socket, 'close').catch(() => {});
  return true;
}
