/* global document, fetch, location */
const form = document.querySelector('#upload');

form?.addEventListener('submit', async (event) => {
  event.preventDefault();
  const [file] = form.elements.file.files;
  const [button, output] = form.querySelectorAll('button, output');
  button.disabled = true;
  output.value = 'Uploading…';
  try {
    const headers = { 'Content-Type': 'application/octet-stream' };
    const response = await fetch(`/api/documents?name=${encodeURIComponent(file.name)}`, {
      method: 'POST',
      headers,
      body: file,
    });
    if (response.ok) location.reload();
    else output.value = (await response.json()).error;
  } catch {
    output.value = 'The upload failed. Try again.';
  }
  button.disabled = false;
});
