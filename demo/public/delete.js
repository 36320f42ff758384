/* global alert, confirm, document, fetch */
for (const button of document.querySelectorAll('[data-delete]')) {
  const item = button.closest('li');
  button.addEventListener('click', async () => {
    const name = item.querySelector('bdi').textContent;
    if (!confirm(`Delete ${name}? Its share links will stop working.`)) return;
    try {
      const response = await fetch(button.dataset.delete, { method: 'DELETE' });
      // A 404 means that another tab has deleted it already.
      if (response.ok || response.status === 404) item.remove();
      else alert((await response.json()).error);
    } catch {
      alert('The file could not be deleted. Try again.');
    }
  });
}
