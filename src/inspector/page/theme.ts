import { useEffect, useLayoutEffect, useState } from 'preact/hooks';

const KEY = 'partiture.theme';
const system = matchMedia('(prefers-color-scheme: dark)');

/** Whether the page is dark, and how to switch. It follows the system, unless the user chose otherwise. */
export function useTheme(): [boolean, () => void] {
  const [chosen, setChosen] = useState(() => localStorage.getItem(KEY));
  const [prefersDark, setPrefersDark] = useState(system.matches);
  useEffect(() => {
    system.onchange = () => setPrefersDark(system.matches);
  }, []);
  useLayoutEffect(() => {
    document.documentElement.style.colorScheme = chosen ?? '';
    if (chosen) localStorage.setItem(KEY, chosen);
    else localStorage.removeItem(KEY);
  }, [chosen]);
  const isDark = chosen ? chosen === 'dark' : prefersDark;
  return [isDark, () => setChosen(isDark !== prefersDark ? null : isDark ? 'light' : 'dark')];
}
