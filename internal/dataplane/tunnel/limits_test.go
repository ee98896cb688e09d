package tunnel

import "testing"

func TestAKeyIsOldAfterSoManyFrames(t *testing.T) {
	var a, b Keys
	agree(t, 0, &a, &b, true)
	key := a.Current(0)
	if key.sealed.Store(rekeyFrames - 1); key.Old(0) {
		t.Error("the key is old a frame early")
	}
	if seal(t, &a, "last"); !key.Old(0) {
		t.Error("the key is not old")
	}
}

func TestAFrameOvertakenByTooManyIsRefused(t *testing.T) {
	var a, b Keys
	agree(t, 0, &a, &b, true)
	tooOld, oldest := seal(t, &a, "too old"), seal(t, &a, "oldest")
	a.Current(0).sealed.Add(replayWindow - 2)
	if err := second(seal(t, &a, "newest").open(&b, 0)); err != nil {
		t.Fatal(err)
	}
	if past, at := second(tooOld.open(&b, 0)), second(oldest.open(&b, 0)); past == nil || at != nil {
		t.Errorf("past the window: %v; at its edge: %v", past, at)
	}
}
