// Numbers and times in the reader's own language and time zone.

export const HOUR = 3600e3;

const formatter = (options) => (time) => new Date(time).toLocaleString(undefined, options);
const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };

export const clockTime = formatter(CLOCK);
export const weekdayTime = formatter({ weekday: "short", ...CLOCK });
export const fullTime = formatter({ year: "numeric", month: "short", day: "numeric", ...CLOCK });
export const day = formatter({ month: "short", day: "numeric" });

export function number(value, digits = Math.abs(value) < 10 ? 1 : 0) {
  return value.toLocaleString(undefined, { maximumFractionDigits: digits });
}

export function ago(seconds) {
  if (seconds < 90) return "just now";
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} minutes ago`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} hours ago`;
  return `${number(seconds / 86400, 0)} days ago`;
}
