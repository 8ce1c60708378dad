export interface Finding {
  check: string;
  verdict: 'ok' | 'warning' | 'problem';
  detail: string;
  advice: string | null;
}

export function finding(check: string, detail: string, advice?: string | false): Finding {
  return { check, verdict: advice ? 'warning' : 'ok', detail, advice: advice || null };
}
