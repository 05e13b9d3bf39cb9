import { expect, test } from 'vitest';
import { checkConfig, eventually, freePort, onBoth, startProxy, tcpOrigin } from '../support/index.js';

async function mailServer() {
  const mails = [];
  const origin = await tcpOrigin(async (wire) => {
    const mail = { envelope: [] };
    wire.send('220-hello\r\n220 ready\r\n');
    for (let line; (line = await wire.readUntil('\r\n')) !== 'DATA\r\n'; wire.send('250 ok\r\n'))
      mail.envelope.push(line.trim().replace('EHLO', 'HELO'));
    mail.text = (await wire.send('354 go on\r\n').readUntil('\r\n.\r\n')).replace(/Date: \w{3}, .*/, 'DATE');
    mails.push(mail);
    await wire.send('250 taken\r\n').readUntil('QUIT\r\n');
    wire.end('221 bye\r\n');
  });
  return Object.assign(origin, { mails });
}

const config = (level) => `
  mailers office
    timeout mail 20s
    mailer one {{smtp}}
  listen shop
    bind 127.0.0.1:{{port}}
    email-alert mailers office
    email-alert from proxy@a.test
    email-alert to oncall@a.test
    email-alert myhostname proxy.a.test
    ${level}
    server a 127.0.0.1:{{port:a}}
    server b {{smtp}}
    server c 127.0.0.1:{{port:c}} check inter 50ms disabled`;

onBoth('a server that goes down is reported by mail', async (engine) => {
  const smtp = await mailServer();
  const proxy = await startProxy({ engine, config: config(''), origins: { smtp } });
  await proxy.command('enable server shop/c');
  await eventually(() => expect(smtp.mails).toHaveLength(1));
  expect(smtp.mails[0].text).toContain('Subject: [HAProxy Alert] Server shop/c is DOWN, reason: Layer4');
  // HAProxy 2.6 does not name the error's code.
  const plain = (text) => text.replace(/\d+ms/g, 'Nms').replace(/ECONNREFUSED returned by OS \((.*?)\)/g, '$1');
  return smtp.mails.map(({ envelope, text }) => [envelope, plain(text)]);
});

test('the level chooses the events, which are mailed in order', async () => {
  const smtp = await mailServer();
  const proxy = await startProxy({ config: config('email-alert level notice'), origins: { smtp } });
  await proxy.command('set server shop/a state drain; set server shop/a state ready');
  await eventually(() => expect(smtp.mails).toHaveLength(2));
  expect(smtp.mails.map(({ text }) => /shop\/a (\w+ \w+)/.exec(text)[1])).toEqual(['enters drain', 'is UP']);
});

test('a mailer that refuses, or is not there, is reported', async () => {
  const rude = await tcpOrigin((wire) => wire.end('554 go away\r\n'));
  const lines = config('').replace('mailer one', `mailer two 127.0.0.1:${await freePort()}\n    mailer one`);
  const proxy = await startProxy({ config: lines, origins: { smtp: rude } });
  await proxy.command('disable server shop/a');
  await eventually(() => expect(proxy.stderr).toMatch(/not mailed through \S+ it answered "554 go away"/));
  await eventually(() => expect(proxy.stderr).toMatch(/not mailed through \S+ connect ECONNREFUSED/));
});

test('incomplete mail settings are pointed out', async () => {
  const { output } = await checkConfig('fairlead', 'backend a\n  email-alert to a@b\n  email-alert mailers none');
  expect(output).toContain("there is no mailers section named 'none'");
  expect(output).toContain("'a' sends no mail");
});
