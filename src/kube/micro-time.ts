/** Formats a metav1.MicroTime, for which the API server requires six decimals. */
export const microTime = (date: Date): string => date.toISOString().replace('Z', '000Z');
