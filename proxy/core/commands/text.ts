import type { Endpoint } from '../../io/ip.ts';
import { dateFormatter } from '../../protocols/strftime.ts';

export function formatEndpoint({ ip, port }: Endpoint): string {
  return ip ? `${ip.toString()}:${port}` : 'unix:1';
}

/** `21/Dec/2026:15:31:07`, in local time. */
export const formatSecond = dateFormatter('%d/%b/%Y:%T', 'local');

/** The same for milliseconds since 1970: `21/Dec/2026:15:31:07.872`. */
export function formatMoment(time: number): string {
  return `${formatSecond(Math.floor(time / 1000))}.${String(time % 1000).padStart(3, '0')}`;
}

/** The two largest units: `45s`, `3m20s`, `2h5m`, `12d3h`. */
export function formatAge(seconds: number): string {
  const whole = Math.floor(seconds);
  const parts = [
    `${Math.floor(whole / 86400)}d`,
    `${Math.floor(whole / 3600) % 24}h`,
    `${Math.floor(whole / 60) % 60}m`,
    `${whole % 60}s`,
  ];
  while (parts.length > 1 && parts[0]!.startsWith('0')) parts.shift();
  return parts.slice(0, 2).join('');
}

/** Days, hours, minutes and seconds, the last three in two digits. */
export function splitUptime(since: number): [string, string, string, string] {
  const seconds = Math.floor((Date.now() - since) / 1000);
  const two = (value: number): string => String(Math.floor(value)).padStart(2, '0');
  return [String(Math.floor(seconds / 86400)), two((seconds / 3600) % 24), two((seconds / 60) % 60), two(seconds % 60)];
}

export const lines = (list: readonly string[]): string => list.map((line) => `${line}\n`).join('');

/** Stands where HAProxy prints a memory address, for the scripts that expect one. */
export const formatPointer = (serial: number): string => `0x${serial.toString(16).padStart(12, '0')}`;
