import html
import re


class Person:
    def __init__(self, browser, url, token):
        self.page = page = browser.new_context(base_url=url).new_page()
        self.clicks = 0
        page.goto(f"{url}/")
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        page.wait_for_url(f"{url}/")

    def click(self, name):
        control = self.page.get_by_role("button", name=name, exact=True)
        self.clicks += 1
        with self.page.expect_navigation():
            control.or_(self.page.get_by_role("link", name=name, exact=True)).first.click()
        unlabelled = """[...document.querySelectorAll('input:not([type=hidden]), select, textarea')]
            .filter(each => !each.labels.length && !each.ariaLabel).length"""
        assert not self.page.evaluate(unlabelled)
        return self.page.inner_text("main")

    def fill(self, **values):
        for label, value in values.items():
            self.page.get_by_label(label.replace("_", " ")).first.fill(value)

    def preview(self, text):
        self.click("Import")
        file = {"name": "month.csv", "mimeType": "text/csv", "buffer": text.encode()}
        self.page.get_by_label("File", exact=True).set_input_files(file)
        return self.click("Preview")


def hidden(page):
    return {
        k: html.unescape(v)
        for k, v in re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', page.text)
    }


def token(cli, role):
    return {"Authorization": "Bearer " + cli("tokens create", role, "--role", role).out.strip()}
