import { createServer, type Server, type Socket } from 'node:net';
import { spop } from '../../proxy/index.ts';

const MAX_FRAME_SIZE = 4 * 2 ** 20;

export type Handler = (message: spop.Message, maxFrameSize: number) => Promise<spop.Assignment[]>;

/**
 * The agent's end of SPOP. It does not offer pipelining: a connection is cheap beside an inspection, and so one tenant's
 * backlog is never in another's way.
 */
export function createSpopServer(handle: Handler): Server {
  return createServer({ noDelay: true }, (socket) => serve(socket, handle));
}

function serve(socket: Socket, handle: Handler): void {
  let greeted = false;
  const send = (frame: string): void => {
    if (socket.writable) socket.write(frame, 'latin1');
  };
  const sayGoodbye = (fault?: spop.SpopError): void => {
    send(spop.agentGoodbye(fault));
    socket.end();
  };
  const greet = (frame: spop.Frame): void => {
    const { maxFrameSize, isHealthCheck } = spop.readProxyHello(frame);
    parser.maxSize = Math.min(maxFrameSize, MAX_FRAME_SIZE);
    greeted = true;
    send(spop.agentHello({ maxFrameSize: parser.maxSize, pipelining: false }));
    if (isHealthCheck) socket.end();
  };
  const answer = async (frame: spop.Frame, messages: spop.Message[]): Promise<void> => {
    socket.pause();
    send(
      spop.acknowledge(frame, (await Promise.all(messages.map((message) => handle(message, parser.maxSize)))).flat()),
    );
    socket.resume();
  };
  const parser = new spop.FrameParser(MAX_FRAME_SIZE, (frame) => {
    if (!greeted) greet(frame);
    else if (frame.type === spop.FrameType.Notify) void answer(frame, spop.readMessages(frame.payload));
    else if (frame.type === spop.FrameType.ProxyDisconnect) sayGoodbye();
  });
  socket.on('error', () => {});
  socket.on('data', (bytes: Buffer) => {
    const fault = socket.writable && parser.feed(bytes);
    if (fault) sayGoodbye(fault);
  });
}
