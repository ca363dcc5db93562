"""The words that stand beside the number of a season, an episode or a part, in lower case."""

# ruff: noqa: RUF001 (the letters of other scripts are meant)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


SEASONS = _words("""
    season series staffel saison temporada temp stagione seizoen sezon sezonul sezóna säsong sæson sesong kausi évad
    řada musim mùa сезон σεζόν κύκλος موسم الموسم فصل עונה सीजन सीज़न ซีซั่น 시즌 シーズン
""")
EPISODES = _words("""
    episode ep eps epi épisode ép episodio episódio episodi episod episodul epizod epizoda epizód folge flg ausgabe
    sendung émission aflevering afl avsnitt afsnit jakso puntata odcinek odc díl rész capítulo capitulo cap programa
    bölüm bolum tập серия серія выпуск випуск эпизод епізод епизод епизода επεισόδιο επ حلقة الحلقة حلقه الحلقه ح
    قسمت قسط פרק एपिसोड कड़ी পর্ব எபிசோட் ఎపిసోడ్ ตอน ตอนที่ 에피소드 エピソード επεισοδιο эп kabanata
""")
# Of these, "Part 2: The Pilot" names a season, as streaming services write it.
VOLUMES = _words("part volume vol book collection teil parte partie")
PARTS = VOLUMES | _words("""
    pt deel del osa część cz část partea kısım bagian bahagian phần часть ч частина μέρος جزء الجزء بخش חלק भाग पार्ट
    パート その chapter chap ch kapitel chapitre capitolo hoofdstuk rozdział глава lecture lec lesson lektion vorlesung
    leçon lección clase lezione aula les lekcja wykład ders bài урок лекция занятие درس الدرس session unit module
    day week tag woche jour semaine día dia semana giorno день
""")
# These are articles in other languages, as in "Les 3 erreurs" and "Noticias del 2 de mayo".
ALSO_ARTICLES = _words("les del")
NUMBER_SIGNS = _words("# ＃ ♯ № n° nº º nr no")
NUMBER_WORDS = _words("no number nummer numéro número numero номер رقم")  # count only after a word of the lists above
# After its number, a word of the lists above counts if the number is an ordinal: "3. Folge". These count anyway.
AFTER_NUMBER = _words("сезон серия серія выпуск випуск эпизод часть частина урок sezon bölüm bolum kısım évad rész díl")
ORDINAL_ENDINGS = r"\.|\.?[ªº°]|(?:st|nd|rd|th|er|[eè]re|[eè]me|e|a|o|-?(?:я|й|ая|ый|ой|ий))(?= )"
# Chinese, Japanese and Korean put a counter after the number. Those of parts count other things too, such as times.
SEASON_COUNTERS, EPISODE_COUNTERS, PART_COUNTERS = "季기", "話话集화회", "期回章部篇編讲講课課弾夜편부강탄"
ORDINAL_PREFIXES = "第제"
TIMES = "回"  # without such a prefix, 3回 is "three times"
TOTALS = "of|von|sur|de|di|van|av|af|z|из|з|من"  # as in "1 of 3"

# The number after one of these counts something else.
UNCOUNTED = _words("""
    top best v version vs size age january february march april june july august september october november december
    jan feb apr jun jul aug sep sept oct nov dec
""")
EXTRAS = r"trailer|tráiler|teaser|bonus|preview|promo|bande[ -]annonce|fragman|трейлер|анонс|予告|预告|예고"

_SPELLED = (
    "i ii iii iv v vi vii viii ix x xi xii xiii xiv xv xvi xvii xviii xix xx",
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen"
    " eighteen nineteen twenty",
    "eins zwei drei vier fünf sechs sieben acht neun zehn",
    "un deux trois quatre cinq six sept huit neuf dix",
    "uno dos tres cuatro cinco seis siete ocho nueve diez",
    "um dois três quatro cinco seis sete oito nove dez",
    "uno due tre quattro cinque sei sette otto nove dieci",
    "اول دوم سوم چهارم پنجم ششم هفتم هشتم نهم دهم",
    "первая вторая третья четвертая пятая шестая седьмая восьмая девятая десятая",
    "الأولى الثانية الثالثة الرابعة الخامسة السادسة السابعة الثامنة التاسعة العاشرة",
)
SPELLED = {word: number for words in _SPELLED for number, word in enumerate(words.split(), 1)}
CIRCLED = "①②③④⑤⑥⑦⑧⑨⑩⑪⑫⑬⑭⑮⑯⑰⑱⑲⑳"
HAN_DIGITS, HAN_POWERS = "〇一二三四五六七八九", {"十": 10, "百": 100, "千": 1000}
