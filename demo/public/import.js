/* global document, fetch, location */
const form = document.querySelector('#import');

form?.addEventListener('submit', async (event) => {
  event.preventDefault();
  const [button, output] = form.querySelectorAll('button, output');
  button.disabled = true;
  output.value = 'Importing…';
  try {
    const url = encodeURIComponent(form.elements.url.value);
    const response = await fetch(`/api/imports?url=${url}`, { method: 'POST' });
    if (response.ok) location.reload();
    else output.value = (await response.json()).error;
  } catch {
    output.value = 'The import failed. Try again.';
  }
  button.disabled = false;
});
