/* global document, location, navigator, URL */
for (const button of document.querySelectorAll('[data-share]')) {
  const panel = button.closest('li').querySelector('.share');
  const [input, copy] = panel.querySelectorAll('input, button');
  button.addEventListener('click', () => {
    panel.hidden = !panel.hidden;
    button.ariaExpanded = String(!panel.hidden);
    input.value = new URL(button.dataset.share, location.href).href;
    input.select();
  });
  copy.addEventListener('click', () => {
    // Without HTTPS there is no clipboard API, but the selected link can be copied by hand.
    input.select();
    navigator.clipboard?.writeText(input.value).then(() => (copy.textContent = 'Copied'));
  });
}
